"""What the publisher finds out about its own forecasts from round to round, and reports as metrics."""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from slant_core.features.heard import voices_in
from slant_core.features.voice import Hearing
from slant_core.history.record import COUNT
from slant_core.history.state import State
from slant_core.numerics.arrays import Floats, Ints

from ..admin.busiest import busiest
from ..schema import CrowdOutlook, SubjectSummary
from .arrivals import Arrivals, PairArrivals, arrivals_between, pair_arrivals_between
from .averages import Averages
from .drift import DriftDetector
from .metrics import PublisherMetrics
from .scoreboard import Scoreboard
from .scoring import Score
from .subject_watch import SubjectWatch
from .surprise import CrowdWatch, Surprise, Tally

log = logging.getLogger(__name__)


class Monitor:
    """Users must keep their rows from one state to the next, unless `renumber` is told."""

    def __init__(self, horizons: Mapping[str, float], fewest: int, metrics: PublisherMetrics) -> None:
        self.drifting_at: float | None = None  # when messages last arrived during an alarm
        self.present_errors = np.zeros(2)  # the count and the squared error of all that was scored at horizon 0
        self.surprise: Surprise | None = None
        self.subject_surprises: dict[str, Surprise] = {}
        self._horizons = horizons
        self._fewest = fewest
        self._metrics = metrics
        self.board = Scoreboard({}).for_horizons(horizons)

    @property
    def detector(self) -> DriftDetector:
        return self.board.detector

    def start_over(self) -> None:
        """For a state that does not follow from the last."""
        self.board = Scoreboard({}, detector=DriftDetector(self.detector.alarms)).for_horizons(self._horizons)

    def go_on_from(self, board: Scoreboard, state: State) -> None:
        """Take over from a board that was stored."""
        self.board = board.for_horizons(self._horizons).adopted_for(state)

    def score(self, state: State, modelled: int, current: bool) -> tuple[State, Arrivals, PairArrivals | None] | None:
        """Judge what has arrived since the last call, and return it with the state before it.

        The model knows the first `modelled` users. A backlog, and the errors of the prior, are scored but are no
        evidence of drift.
        """
        if self.board.seen and self.board.seen.half_lives != state.half_lives:
            self.start_over()
        board = self.board
        before = board.seen
        was_sound = board.sound
        board.seen = state
        board.sound = current and modelled > 0 and state.authors > 0
        loudest = busiest(state, 1)
        self._metrics.busiest.set(loudest[0].share if loudest else None)
        if before is None:
            return None
        newcomers = len(state.users) - len(before.users)
        before = replace(before, users=state.users, records=np.pad(before.records, ((0, newcomers), (0, 0))))
        arrivals = arrivals_between(before, state)
        observed = float(state.everyone[COUNT] - before.everyone[COUNT])
        for label, scorer in board.scorers.items():
            self._metrics.scored.labels(label).inc(scorer.score(arrivals)[0].messages.sum())
            if current and observed >= 0:
                scorer.score_volume(before.time, state.time, observed)
        board.unknown.add([arrivals.messages.sum(), arrivals.messages[arrivals.user >= modelled].sum()])

        voices = voices_in(state, Hearing.among(state.authors).lenient())
        heard = arrivals.weighted(voices.of(arrivals.user))
        growth = (max(observed, 0), heard.messages.sum(), heard.total.sum())
        board.tally = Tally(*np.add(board.tally, growth).tolist())
        if current and was_sound:
            scored, expected = board.present.score(arrivals)
            self.present_errors += (scored.messages.sum(), scored.squared_error(expected).sum())
            self._detect(scored.weighted(voices.of(scored.user)), expected)
        self._report()
        if on_subjects := pair_arrivals_between(before, state, arrivals):
            board.subjects.count(state, on_subjects)
        return before, arrivals, on_subjects

    def remember(self, state: State, sentiments: Floats, rates: Floats) -> None:
        """Keep a published forecast: a row for now and for each horizon, and a last column for unknown users."""
        averages = Averages(state)
        scorers = (self.board.present, *self.board.scorers.values())
        for scorer, sentiment, rate in zip(scorers, sentiments, rates.tolist(), strict=True):
            scorer.remember(state.time, sentiment, rate, averages)

    def watch_crowd(self, as_of: float, expected: CrowdOutlook | None) -> None:
        """After `score`. A window is judged only if every round in it was sound."""
        if expected is None or not self.board.sound:
            self.board.crowd = CrowdWatch()
            self.surprise = None
        else:
            self.surprise = self.board.crowd.observe(as_of, self.board.tally, expected)
        self._metrics.show_surprise(self.surprise)

    def watch_subjects(self, summaries: Sequence[SubjectSummary], listed: Collection[str]) -> list[SubjectSummary]:
        """Likewise for each subject. Returns the summaries with their surprises. Those `listed` get metrics."""
        if not self.board.sound:
            self.board.subjects = SubjectWatch()
        surprises = self.subject_surprises = self.board.subjects.observe(summaries, listed) if self.board.sound else {}
        offsets = {each.subject: each.offset for each in summaries}
        for subject in listed:
            self._metrics.show_subject(subject, offsets.get(subject), surprises.get(subject))
        return [_with_surprise(each, surprises.get(each.subject)) for each in summaries]

    def renumber(self, rows: Ints, users: Sequence[str]) -> None:
        """From now on, `users[i]` is the one who had row `rows[i]`."""
        self.board = self.board.renumbered(rows, users)

    def scores(self) -> dict[str, Score | None]:
        return {label: scorer.recent(self._fewest) for label, scorer in self.board.scorers.items()}

    def _detect(self, arrivals: Arrivals, expected: Floats) -> None:
        alarms = self.detector.alarms
        self.detector.observe(arrivals, expected)
        if raised := self.detector.alarms - alarms:
            self._metrics.alarms.inc(raised)
            log.warning("drift alarm: the forecasts miss in a new way", extra={"alarms": self.detector.alarms})
        if raised or (self.detector.drifting and len(expected)):
            self.drifting_at = time.time()

    def _report(self) -> None:
        metrics = self._metrics
        unknown = self.board.unknown.total(self._fewest)
        metrics.drift.set(self.detector.score)
        metrics.unknown.set(None if unknown is None else unknown[1] / unknown[0])
        for label, score in self.scores().items():
            metrics.mse.set(score.mse if score else None, label)
            metrics.bias.set(score.bias if score else None, label)
            metrics.failures.set(score.failure_ratio if score else None, label)
            metrics.skill.set(score.skill if score else None, label)
            metrics.volume.set(self.board.scorers[label].volume_ratio(self._fewest), label)


def _with_surprise(summary: SubjectSummary, surprise: Surprise | None) -> SubjectSummary:
    if surprise is None:
        return summary
    return msgspec.structs.replace(
        summary, volume_surprise=surprise.volume_surprise, mood_surprise=surprise.mood_surprise
    )
