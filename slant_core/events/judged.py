"""One window, with all that it takes to judge it and to explain it."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from ..data import Messages
from ..history.record import COUNT, FIRST
from ..history.state import State
from ..hyperparameters.watching import THRESHOLDS
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints
from ..numerics.caching import cached
from .evidence import Evidence
from .expectations import DEVIATION, MOOD, VOLUME, Expectations, as_if_alone, forecast_stances
from .records import Kind, Window
from .surprises import mood_surprises, volume_surprises
from .totals import Totals

BASELINE_WINDOWS = 24
_MOST_SUBJECTS = 50  # that are kept for a window of the crowd
_USUAL_WINDOWS = 6  # the half-life over which the usual share of newcomers is taken


class Judgement(NamedTuple):
    """Of one kind, by subject: what the window is held against, and its surprise, which is NaN for too few messages."""

    expected: Floats
    surprises: Floats


class ClosedWindow(Struct):
    """`values` has a row for each subject, with the numbers of a `Window` from `authors` on, and NaN for None."""

    start: float
    subjects: list[str]
    values: Floats

    def rows(self, every: bool = False) -> list[Window]:
        """Unless `every` is wanted, without the subjects that had no message and were expected to have under one."""
        is_wanted = (self.values[1:, 1:3] >= 1).any(axis=1) | every
        rows = [0, *(1 + np.flatnonzero(is_wanted)).tolist()]
        values = np.where(np.isnan(self.values[rows]), None, self.values[rows]).tolist()  # type: ignore[call-overload]
        return [
            Window(self.subjects[row], self.start, int(authors), *others)
            for row, (authors, *others) in zip(rows, values, strict=True)
        ]

    def on(self, has_subject: Callable[[str], bool]) -> Self:
        rows = [row for row, subject in enumerate(self.subjects) if has_subject(subject)]
        return type(self)(self.start, [self.subjects[row] for row in rows], self.values[rows])


class JudgedWindow:
    """`origin` gives the state just before its start, and is called only for an unusual window."""

    def __init__(
        self,
        model: Model,
        origin: Callable[[], State],
        number: int,
        length: float,
        totals: Totals,
        expectations: Expectations,
        most_kept: int | None,
    ) -> None:
        self.number = number
        self.start = number * length
        self.totals = totals
        self.expected: Floats = expectations.of(totals.subjects)[0]
        self._model = model
        self._find_origin = origin
        self._length = length
        self._most_kept = most_kept

    def surprises(self, kind: Kind, expected: Floats) -> Floats:
        totals = self.totals
        if kind == "volume":
            return volume_surprises(totals.volume, expected, totals.dispersion)
        return mood_surprises(totals.mood - expected[:, MOOD], totals.effective, self._variance(expected), expected)

    def peaks(self, judgement: Judgement) -> Floats:
        """The greatest surprise that each mood had on the way, on the side where it stands now."""
        row, moods, messages = self.totals.running_moods()
        is_enough = messages >= THRESHOLDS.fewest_so_far
        row = row[is_enough]
        expected = judgement.expected[row]
        variance = self._variance(judgement.expected)[row]
        surprises = mood_surprises(moods[is_enough] - expected[:, MOOD], messages[is_enough], variance, expected)
        peaks = np.zeros(len(judgement.surprises))
        np.maximum.at(peaks, row, surprises * np.sign(np.nan_to_num(judgement.surprises))[row])
        return peaks

    def closed(self, volume: Judgement, mood: Judgement) -> ClosedWindow:
        totals = self.totals
        of_volume = (totals.volume, volume.expected[:, :MOOD], volume.surprises)
        of_mood = (totals.mood, mood.expected[:, MOOD:DEVIATION], mood.surprises)
        return ClosedWindow(self.start, totals.subjects, np.column_stack([totals.authors, *of_volume, *of_mood]))

    def baseline(self, row: int) -> Floats:
        """What is expected of a subject in this window and the next ones, before any of their messages."""
        return np.array(self._ahead[:, row])

    def evidence(self, kind: Kind, rows: Ints, judgement: Judgement) -> list[Evidence]:
        """For each of these subjects. The strength is left at zero."""
        if not len(rows):
            return []
        totals = self.totals
        kept = [self._kept(row) for row in rows.tolist()]
        coded = [np.unique(totals.entries.messages.author[each], return_inverse=True) for each in kept]
        stances = self._stances(kind, rows, [authors for authors, _ in coded])
        origin = self._origin
        found = []
        for row, entries, (authors, author), forecast in zip(rows.tolist(), kept, coded, stances, strict=True):
            messages = totals.entries.messages[entries]
            users = [origin.users[each] for each in authors.tolist()]
            count, first = origin.records[authors][:, [COUNT, FIRST]].T
            found.append(
                Evidence(
                    start=self.start,
                    end=(self.number + 1) * self._length,
                    surprise=float(judgement.surprises[row]),
                    strength=0.0,
                    observed=float((totals.mood if kind == "mood" else totals.volume)[row]),
                    expected=float(judgement.expected[row, MOOD if kind == "mood" else VOLUME]),
                    volume=float(totals.volume[row]),
                    counted=float(totals.counted[row]),
                    deviation=float(judgement.expected[row, DEVIATION]),
                    messages=Messages(users, author, messages.time, messages.sentiment),
                    weights=totals.entries.weights[entries],
                    mood_weights=totals.entries.mood_weights[entries],
                    first=np.where(count > 0, first, self.start),
                    stances=forecast[:-1],
                    stranger=float(forecast[-1]),
                    newcomer_share=self._newcomer_share if kind == "volume" else 0.0,
                    subjects=None if row else self._moving_subjects(kind, judgement),
                )
            )
        return found

    @cached
    def _origin(self) -> State:
        return self._find_origin()

    @cached
    def _ahead(self) -> Floats:
        ahead = Expectations.forecast(self._model, self._origin, self.start, self._length, BASELINE_WINDOWS)
        return as_if_alone(ahead.of(self.totals.subjects))

    @cached
    def _newcomer_share(self) -> float:
        origin = self._origin
        life = min(origin.half_lives, key=lambda each: abs(math.log(each / (_USUAL_WINDOWS * self._length))))
        firsts = origin.records[origin.records[:, COUNT] > 0, FIRST]
        recent = np.sum(0.5 ** ((origin.time - firsts) / life))
        return float(recent / max(origin.traces(life)[1].sum(), 1))

    def _variance(self, expected: Floats) -> Floats:
        """Where a few odd scores make the move, the window's own variance is the larger."""
        return np.maximum(self.totals.variance, expected[:, DEVIATION] ** 2)

    def _kept(self, row: int) -> Ints:
        entries = self.totals.entries.of_row(row)
        stride = math.ceil((entries.stop - entries.start) / self._most_kept) if self._most_kept else 1
        return np.arange(entries.start, entries.stop, max(stride, 1))

    def _stances(self, kind: Kind, rows: Ints, authors: list[Ints]) -> list[Floats]:
        """For each subject, those of its authors and then a stranger's."""
        asked = [np.append(each, len(self._origin.users)) for each in authors]
        if kind == "volume":
            return [np.zeros(len(each)) for each in asked]
        sizes = [len(each) for each in asked]
        subjects = [self.totals.subjects[row] for row in rows.tolist()]
        about = np.repeat(np.arange(len(rows)), sizes)
        stances = forecast_stances(self._model, self._origin, np.concatenate(asked), subjects, about)
        return np.split(stances, np.cumsum(sizes)[:-1])

    def _moving_subjects(self, kind: Kind, judgement: Judgement) -> dict[str, tuple[float, float]]:
        """Each one's part of the crowd's move, beyond what was expected of it: always being negative is no news."""
        totals = self.totals
        volume, mood = judgement.expected[:, [VOLUME, MOOD]].T
        if kind == "volume":
            parts = totals.volume - volume
        else:
            observed = totals.counted / totals.counted[0] * (np.nan_to_num(totals.mood) - mood[0])
            parts = observed - volume / max(volume[0], volume[1:].sum(), 1e-9) * (mood - mood[0])
        rows = 1 + np.argsort(-np.sign(judgement.surprises[0]) * parts[1:])[:_MOST_SUBJECTS]
        return {totals.subjects[row]: (float(totals.volume[row]), float(parts[row])) for row in rows.tolist()}


def change_surprise(evidence: Evidence, expected: Floats) -> float:
    """Of how far regular authors are from their own forecasts, which leaves out the chance of who happened to post."""
    messages = evidence.messages
    weights = evidence.mood_weights * (evidence.first < evidence.start)[messages.author]
    if not weights.any() or (effective := weights.sum() ** 2 / (weights @ weights)) < THRESHOLDS.fewest_regulars:
        return 0.0
    errors = messages.sentiment - evidence.stances[messages.author]
    mean = np.average(errors, weights=weights)
    variance = np.average((errors - mean) ** 2, weights=weights) * effective / (effective - 3)
    return float(mood_surprises(np.array([mean]), np.array([effective]), np.array([variance]), expected[None])[0])
