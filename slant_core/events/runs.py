"""From unusual windows to events.

A forecast soon follows an event, so its later windows would look usual and its end would look like news. Therefore an
event is held against its *baseline*: what was forecast before it began.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ..hyperparameters.watching import THRESHOLDS
from ..numerics.arrays import Floats, positions
from .evidence import Evidence
from .expectations import AGE, HISTORY, VOLUME
from .explanation import event_of, id_of
from .judged import BASELINE_WINDOWS, JudgedWindow, Judgement, change_surprise
from .records import Event, Kind
from .surprises import FEWEST_MESSAGES, fairly_judged

WINDOWS_POOLED = 4

LEAST_WINDOWS = 6  # of history, before anything is an event; and a subject's own, before its volume can fall
LEAST_MESSAGES = 100


class _Baseline(Struct):
    """`values` has a row for each window from `number` on, and then repeats.

    Its latest event moved to the side of `sign`, and may last up to the window `limit`. Its echoes are passed over up
    to the window `until`.
    """

    number: int
    values: Floats
    sign: float
    limit: int
    until: int


class _Assessment(NamedTuple):
    """By subject: whether its open event goes on, and whether a run may begin or grow."""

    judgement: Judgement
    goes_on: np.ndarray
    is_odd: np.ndarray


class Runs(Struct):
    """Those of one kind, by subject. A run is `forming` while it is too weak to be an event."""

    kind: Kind
    forming: dict[str, list[Evidence]] = {}
    open: dict[str, list[Evidence]] = {}
    baselines: dict[str, _Baseline] = {}

    def close(self, window: JudgedWindow) -> tuple[Judgement, list[Event]]:
        """Take in a window that has ended. Also returns the events that it opens, grows or closes."""
        self.baselines = {
            name: each for name, each in self.baselines.items() if each.number < window.number < each.until
        }
        judgement, goes_on, is_odd = self._assess(window)
        subjects = window.totals.subjects
        continued = {subjects[row] for row in np.flatnonzero(goes_on).tolist()}
        events = self._end([subject for subject in self.open if subject not in continued])

        earlier, self.forming = self.forming, {}
        rows = np.flatnonzero(goes_on | is_odd)
        peaks = self._peaks(window, judgement) if is_odd.any() else judgement.surprises
        for row, evidence in zip(rows.tolist(), window.evidence(self.kind, rows, judgement), strict=True):
            subject = subjects[row]
            if goes_on[row]:
                run = [*self.open[subject], evidence]
                self.baselines[subject].until = window.number + 1 + BASELINE_WINDOWS
            else:
                evidence.strength = self._strength(subject, evidence, judgement.expected[row], peaks[row])
                windows = [*_leading_to(evidence, earlier.get(subject, [])), evidence]
                if not (run := self._strong_end(windows)):
                    self.forming[subject] = windows[1 - WINDOWS_POOLED :]
                    continue
                self.baselines[subject] = self._baseline_for(window, row, math.copysign(1, evidence.surprise))
            self.open[subject] = run
            events.append(event_of(subject, self.kind, run, "open"))
        return judgement, events

    def preview(self, window: JudgedWindow, is_wanted: Callable[[str, float], bool]) -> tuple[list[Event], set[str]]:
        """Of a window that is not closed: the large events that it begins, and all subjects that look unusual.

        `is_wanted` is asked with a subject and its number of messages.
        """
        judgement, _, is_odd = self._assess(window)
        subjects = window.totals.subjects
        if self.kind == "volume":
            is_odd &= judgement.surprises > 0  # it is too soon to speak of a fall
        volume = window.totals.volume
        large = np.flatnonzero(
            is_odd & (self._peaks(window, judgement) >= THRESHOLDS.early) & (volume >= THRESHOLDS.fewest_messages)
        )
        new = [
            row for row in large.tolist() if subjects[row] not in self.open and is_wanted(subjects[row], volume[row])
        ]
        found = zip(new, window.evidence(self.kind, np.array(new, np.int64), judgement), strict=True)
        events = [event_of(subjects[row], self.kind, [evidence], "open") for row, evidence in found]
        return events, {subjects[row] for row in np.flatnonzero(is_odd).tolist()}

    def open_ids(self) -> list[str]:
        return [str(id_of(subject, self.kind, run[0])) for subject, run in self.open.items()]

    def expire(self, number: int) -> list[Event]:
        """Close the events that may not last into the window with this number."""
        return self._end([name for name in self.open if number >= self.baselines[name].limit])

    def among(self, has_user: Callable[[str], bool], has_subject: Callable[[str], bool]) -> Self:
        """Without the name of any other user or subject."""

        def kept(runs: dict[str, list[Evidence]]) -> dict[str, list[Evidence]]:
            return {
                name: [each.among(has_user, has_subject) for each in run]
                for name, run in runs.items()
                if has_subject(name)
            }

        baselines = {name: each for name, each in self.baselines.items() if has_subject(name)}
        return replace(self, forming=kept(self.forming), open=kept(self.open), baselines=baselines)

    def _end(self, subjects: list[str]) -> list[Event]:
        return [event_of(subject, self.kind, self.open.pop(subject), "closed") for subject in subjects]

    def _baseline_for(self, window: JudgedWindow, row: int, sign: float) -> _Baseline:
        """A forecast that is made soon after one event still echoes it, so the next keeps its baseline."""
        limit = window.number + BASELINE_WINDOWS
        earlier = self.baselines.get(window.totals.subjects[row])
        if earlier and window.number - earlier.number < BASELINE_WINDOWS:
            return _Baseline(earlier.number, earlier.values, sign, limit, limit + 1)
        return _Baseline(window.number, window.baseline(row), sign, limit, limit + 1)

    def _assess(self, window: JudgedWindow) -> _Assessment:
        latest, by_latest = fairly_judged(partial(window.surprises, self.kind), window.expected)
        before = latest.copy()
        signs = np.zeros(len(latest))
        may_go_on = np.zeros(len(latest), bool)
        rows = positions(list(self.baselines), window.totals.subjects).tolist()
        for row, (subject, baseline) in zip(rows, self.baselines.items(), strict=True):
            if row >= 0:
                before[row] = baseline.values[(window.number - baseline.number) % BASELINE_WINDOWS]
                signs[row] = baseline.sign
                may_go_on[row] = subject in self.open and window.number < baseline.limit
        by_baseline = window.surprises(self.kind, before)
        goes_on = may_go_on & (signs * by_baseline >= THRESHOLDS.going_on)
        is_return = signs * by_latest < 0
        uses_baseline = goes_on | (is_return & (abs(by_baseline) < abs(by_latest)))
        expected = np.where(uses_baseline[:, None], before, latest)
        surprises = np.where(uses_baseline, by_baseline, by_latest)

        is_echo = is_return & (signs * by_baseline >= 0)
        is_odd = (abs(surprises) > 1) & ~goes_on & ~is_echo
        is_odd &= latest[0, AGE] >= LEAST_WINDOWS and latest[0, HISTORY] >= LEAST_MESSAGES
        if self.kind == "volume":
            is_odd &= np.maximum(window.totals.volume, expected[:, VOLUME]) >= FEWEST_MESSAGES
            is_odd &= (surprises > 0) | (expected[:, AGE] >= LEAST_WINDOWS)
        return _Assessment(Judgement(expected, surprises), goes_on, is_odd)

    def _peaks(self, window: JudgedWindow, judgement: Judgement) -> Floats:
        """A volume only grows."""
        return window.peaks(judgement) if self.kind == "mood" else judgement.surprises

    def _strength(self, subject: str, evidence: Evidence, expected: Floats, peak: float) -> float:
        """A peak that could have opened an event early is enough, so that one which did is also found in a file."""
        strength: float = max(abs(evidence.surprise) / getattr(THRESHOLDS, self.kind), float(peak >= THRESHOLDS.early))
        if self.kind == "mood" and subject not in self.baselines:  # or else the stances still echo an event
            change = math.copysign(1, evidence.surprise) * change_surprise(evidence, expected)
            strength = max(strength, change / THRESHOLDS.change)
        return strength

    def _strong_end(self, windows: list[Evidence]) -> list[Evidence]:
        """The fewest last windows that make an event. Their sum over the root of their number varies as one does."""
        for count in range(1, len(windows) + 1):
            run = windows[-count:]
            strength = sum(each.strength for each in run) / math.sqrt(count)
            messages = sum(max(each.volume, each.expected if self.kind == "volume" else 0) for each in run)
            if strength >= 1 and messages >= THRESHOLDS.fewest_messages:
                return run
        return []


def _leading_to(latest: Evidence, earlier: list[Evidence]) -> list[Evidence]:
    """The earlier windows, if they end where it starts and depart to the same side."""
    return earlier if earlier and earlier[-1].end == latest.start and earlier[-1].surprise * latest.surprise > 0 else []
