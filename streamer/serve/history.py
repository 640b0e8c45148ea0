"""What the page shows: the latest round, and a bounded line of earlier ones."""

from collections import deque
from typing import Any

import msgspec
import numpy as np

from slant_core.numerics.arrays import Floats
from slant_core.watching.surprise import ALARMING
from slant_core.watching.windows import CROWD

from ..schema import Status, Summary
from ..watch.live import LiveWatcher
from .windows import Windows, subjects_after

_POINTS = 720
_WIDEST_SPACING = 120.0  # a day in all; from then on the oldest points go
_BINS = 30
_ERROR_MESSAGES = 200


class Point(msgspec.Struct):
    """`scored` and `squared_error` are running totals, so that thinning the line loses no message."""

    at: float
    as_of: float
    model: str
    opinion: float
    drift: float | None
    scored: float
    squared_error: float
    mse: float | None = None


class PageHistory:
    def __init__(self) -> None:
        self.subjects: dict[str, Windows] = {}  # replaced and never changed, like `latest`
        self._points: list[Point] = []
        self._refits: deque[dict[str, Any]] = deque(maxlen=_POINTS)
        self._windows = Windows()
        self._spacing = 0.0
        self._latest: dict[str, Any] | None = None

    def add(self, status: Status, summary: Summary, sentiments: Floats, live: LiveWatcher) -> None:
        """`sentiments` holds everyone's expected sentiment, now and at each horizon."""
        points = self._points[:]
        means = (sentiments.sum(axis=1) / max(summary.users, 1)).tolist()
        totals = live.watcher.present_errors.tolist()
        point = Point(status.published_at, status.as_of, status.model, means[0], status.drift_score, *totals)
        if points and points[-1].model != point.model:
            self._refits.append({"at": point.at, "model": point.model})
        if len(points) > 1 and points[-1].at - points[-2].at < self._spacing:
            point.drift = _higher(point.drift, points.pop().drift)
        for earlier in reversed(points):
            if (scored := point.scored - earlier.scored) >= _ERROR_MESSAGES:
                point.mse = (point.squared_error - earlier.squared_error) / scored
                break
        self._points = self._thinned([*points, point])
        for surprises in live.windows:
            self._windows = self._windows.after(surprises[CROWD])
            self.subjects = subjects_after(
                self.subjects, {name: surprises[name] for name in surprises.keys() - {CROWD}}
            )
        detector = live.watcher.board.detector
        counts, edges = np.histogram(sentiments[0], _BINS, _span(sentiments[0]))
        self._latest = {
            "status": status,
            "summary": summary,
            "windows": self._windows.described(),
            "alarming": ALARMING,
            "means": means,
            "alarms": detector.alarms,
            "drifting": detector.drifting,
            "scores": {label: score and score._asdict() for label, score in live.scores().items()},
            "spread": {"counts": counts.tolist(), "edges": edges.tolist()},
            "points": self._points,
            "refits": list(self._refits),
        }

    def renew(self, status: Status) -> None:
        self._latest = self._latest and self._latest | {"status": status}

    def latest(self) -> dict[str, Any] | None:
        """Never changed afterwards, so another thread may read it."""
        return self._latest

    def _thinned(self, points: list[Point]) -> list[Point]:
        if len(points) <= _POINTS or self._spacing >= _WIDEST_SPACING:
            return points[-_POINTS:]
        self._spacing = min(2 * (points[-1].at - points[0].at) / _POINTS, _WIDEST_SPACING)
        pairs = zip(points[1::2], points[2::2], strict=True)
        return [msgspec.structs.replace(kept, drift=_higher(gone.drift, kept.drift)) for gone, kept in pairs]


def _higher(one: float | None, other: float | None) -> float | None:
    """An alarm must not vanish between two points."""
    return max((score for score in (one, other) if score is not None), default=None)


def _span(values: Floats) -> tuple[float, float]:
    low = float(values.min()) if len(values) else 0.0
    high = float(values.max()) if len(values) else 0.0
    margin = 1e-3 * max(abs(low), abs(high)) or 1.0
    return low - margin, high + margin
