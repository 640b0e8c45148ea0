"""What the publisher learns about its own forecasts from round to round, and reports as metrics."""

import logging
import time
from collections.abc import Mapping

import numpy as np

from slant_core.history.record import COUNT
from slant_core.history.state import State
from slant_core.numerics.arrays import Floats, Ints

from .arrivals import Arrivals, Ledger
from .averages import Averages
from .drift import DriftDetector
from .metrics import PublisherMetrics
from .recent import Recent
from .scoring import Score, Scorer

log = logging.getLogger(__name__)


class Monitor:
    """Users must keep their rows from one state to the next, unless `renumber` is told."""

    def __init__(self, horizons: Mapping[str, float], fewest: int, metrics: PublisherMetrics) -> None:
        self.detector = DriftDetector()
        self.drifting_at: float | None = None  # when messages last arrived during an alarm
        self.present_errors = np.zeros(2)  # the count and the squared error of all that was scored at horizon 0
        self._horizons = horizons
        self._fewest = fewest
        self._metrics = metrics
        self._unknown = Recent()
        self._start(())

    def _start(self, bank: tuple[float, ...]) -> None:
        self._bank = bank
        self._ledger = Ledger()
        self._before: tuple[float, float] | None = None
        self._sound = False  # whether the last round had a model and a complete state
        # Drift is judged on the present: errors further ahead come in runs even when nothing has changed.
        self._present = Scorer(0)
        self._scorers = {label: Scorer(seconds) for label, seconds in self._horizons.items()}

    def score(self, state: State, modelled: int, current: bool) -> None:
        """Judge what has arrived since the last call. The model knows the first `modelled` users.

        A backlog, and the errors of the prior, are scored but are no evidence of drift.
        """
        if state.half_lives != self._bank:
            self._start(state.half_lives)
        arrivals = self._ledger.arrivals(state)
        before = self._before
        self._before = (state.time, float(state.everyone[COUNT]))
        was_sound = self._sound
        self._sound = current and modelled > 0 and state.authors > 0
        if before is None:
            return
        for label, scorer in self._scorers.items():
            self._metrics.scored.labels(label).inc(scorer.score(arrivals)[0].messages.sum())
            if current and (observed := self._before[1] - before[1]) >= 0:
                scorer.score_volume(before[0], state.time, observed)
        self._unknown.add([arrivals.messages.sum(), arrivals.messages[arrivals.user >= modelled].sum()])
        if current and was_sound:
            self._detect(*self._present.score(arrivals))
        self._report()

    def remember(self, state: State, sentiments: Floats, intensities: Floats) -> None:
        """Keep a published forecast: a row for now and for each horizon, and a last column for unknown users."""
        averages = Averages(state)
        scorers = (self._present, *self._scorers.values())
        for scorer, sentiment, intensity in zip(scorers, sentiments, intensities.tolist(), strict=True):
            scorer.remember(state.time, sentiment, intensity, averages)

    def renumber(self, rows: Ints) -> None:
        """From now on, user i is the one who had row `rows[i]`."""
        self._ledger.renumber(rows)
        for scorer in (self._present, *self._scorers.values()):
            scorer.renumber(rows)

    def scores(self) -> dict[str, Score | None]:
        return {label: scorer.recent(self._fewest) for label, scorer in self._scorers.items()}

    def _detect(self, arrivals: Arrivals, expected: Floats) -> None:
        alarms = self.detector.alarms
        self.detector.observe(arrivals, expected)
        self.present_errors += (arrivals.messages.sum(), arrivals.squared_error(expected).sum())
        if raised := self.detector.alarms - alarms:
            self._metrics.alarms.inc(raised)
            log.warning("drift alarm: the forecasts miss in a new way", extra={"alarms": self.detector.alarms})
        if raised or (self.detector.drifting and len(expected)):
            self.drifting_at = time.time()

    def _report(self) -> None:
        metrics = self._metrics
        unknown = self._unknown.total(self._fewest)
        metrics.drift.set(self.detector.score)
        metrics.unknown.set(None if unknown is None else unknown[1] / unknown[0])
        for label, score in self.scores().items():
            values = (score.mse, score.bias, score.failure_ratio, score.skill) if score else (None,) * 4
            for reading, value in zip(
                (metrics.mse, metrics.bias, metrics.failures, metrics.skill), values, strict=True
            ):
                reading.set(value, label)
            metrics.volume.set(self._scorers[label].volume_ratio(self._fewest), label)
