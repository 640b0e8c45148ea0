"""The metrics of a publisher's watcher."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry

from slant_core.events.records import CROWD, Direction, EventId, Kind, subject_digest
from slant_core.watching.surprise import Surprise
from slant_core.watching.watcher import Observed, Watcher

from ..runtime.metrics import Metrics, OptionalGauge


class WatchMetrics(Metrics):
    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__(registry)
        self.scored = self._counter("slant_forecast_scored_messages", "Messages scored.", "horizon")
        self.mse = self._reading("slant_forecast_mse", "Mean squared error on recent messages.", "horizon")
        self.bias = self._reading("slant_forecast_bias", "Mean of forecast minus sentiment.", "horizon")
        self.failures = self._reading("slant_forecast_failure_ratio", "Share with the wrong polarity.", "horizon")
        self.skill = self._reading("slant_forecast_skill", "1 - MSE / a tuned moving average's MSE.", "horizon")
        self.volume = self._reading("slant_forecast_volume_ratio", "Observed over predicted messages.", "horizon")
        self.unknown = self._reading("slant_unknown_author_ratio", "Share of messages by users outside the model.")
        self.drift = self._reading("slant_drift_score", "Evidence that the errors have changed; 1 is an alarm.")
        self.alarms = self._counter("slant_drift_alarms", "Times that the drift score rose to 1.")
        self.busiest = self._reading("slant_busiest_author_ratio", "The share of recent messages by one author.")
        self.shift = self._reading("slant_learnt_shift", "What is added to opinions at horizon 0, since the fit.")
        self._open = self._gauge("slant_open_events", "Events that are open.", "scope", "measure", "direction")
        self._crowd = (
            self._reading("slant_crowd_volume", "Messages in the last window.", "kind"),
            self._reading("slant_crowd_mood", "Their mean sentiment.", "kind"),
            self._reading("slant_crowd_surprise", "1 or -1 at the edge of the 90% band.", "measure"),
        )
        self._subject_crowd = (
            self._reading(
                "slant_subject_volume", "Messages on a listed subject in the last window.", "kind", "subject"
            ),
            self._reading("slant_subject_mood", "Their mean sentiment.", "kind", "subject"),
            self._reading("slant_subject_surprise", "1 or -1 at the edge of the 90% band.", "measure", "subject"),
        )

    def show(self, watcher: Watcher, observed: Observed, fewest: int) -> None:
        board = watcher.board
        learnt = watcher.online.general
        unknown = board.unknown.total(fewest)
        self.shift.set(float(learnt.adjustment().shift[0, 0]) if learnt else None)
        self.unknown.set(None if unknown is None else unknown[1] / unknown[0])
        self.drift.set(board.detector.score)
        self.alarms.inc(observed.alarms)
        self._show_open(board.finder.open_ids() if board.finder else ())
        for label, count in observed.scored.items():
            self.scored.labels(label).inc(count)
        for label, score in watcher.scores(fewest).items():
            self.mse.set(score.mse if score else None, label)
            self.bias.set(score.bias if score else None, label)
            self.failures.set(score.failure_ratio if score else None, label)
            self.skill.set(score.skill if score else None, label)
            self.volume.set(board.scorers[label].volume_ratio(fewest), label)

    def show_surprises(self, surprises: Mapping[str, Surprise], listed: Iterable[str]) -> None:
        _show(*self._crowd, surprises.get(CROWD))
        for subject in listed:
            _show(*self._subject_crowd, surprises.get(subject), subject)

    def _show_open(self, ids: Iterable[str]) -> None:
        counts = Counter(
            ("crowd" if each.subject_digest == subject_digest(CROWD) else "subject", each.kind, each.direction)
            for each in map(EventId.parse, ids)
        )
        for labels in product(("crowd", "subject"), get_args(Kind), get_args(Direction)):
            self._open.labels(*labels).set(counts[labels])


def _show(
    volume: OptionalGauge, mood: OptionalGauge, outside: OptionalGauge, surprise: Surprise | None, *labels: str
) -> None:
    for measure, reading in (("volume", volume), ("mood", mood)):
        reading.set(getattr(surprise, measure, None), "observed", *labels)
        for kind, suffix in (("expected", ""), ("low", "_low"), ("high", "_high")):
            reading.set(getattr(surprise.expected, measure + suffix) if surprise else None, kind, *labels)
        outside.set(getattr(surprise, f"{measure}_surprise", None), measure, *labels)
