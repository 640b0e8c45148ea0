"""Keeping a bounded line of the rounds' errors and drift, which goes on after a restart or a takeover."""

from collections.abc import Sequence
from contextlib import suppress

import msgspec
import numpy as np
from redis import ResponseError

from slant_core.numerics.arrays import Floats

from ..clock import Clock
from ..schema import PRIOR
from ..store.decoding import DamagedError
from ..store.namespace import Namespace
from ..store.output.history import History, HorizonScore, ModelChange, Point, Spread, read_history
from ..watch.live import LiveWatcher

_POINTS = 720
_WIDEST_SPACING = 120.0  # a day in all; from then on the oldest points go
_BINS = 30
_ERROR_MESSAGES = 200


class Historian:
    def __init__(self, namespace: Namespace, clock: Clock) -> None:
        self._clock = clock
        self._points: list[Point] = []
        self._refits: list[ModelChange] = []
        self._spacing = 0.0
        with suppress(ResponseError, DamagedError):  # then the line starts again
            if stored := read_history(namespace):
                self._points, self._refits, self._spacing = stored.points, stored.refits, stored.spacing

    def after(self, as_of: float, sentiments: Floats, live: LiveWatcher) -> History:
        """One more round. `sentiments` holds everyone's expected sentiment, now and at each horizon."""
        watcher = live.watcher
        detector = watcher.board.detector
        means = (sentiments.sum(axis=1) / max(sentiments.shape[1], 1)).tolist()
        model = watcher.model.version if watcher.model else PRIOR
        self._add(Point(self._clock.time(), as_of, model, means[0], detector.score, *watcher.present_errors.tolist()))
        counts, edges = np.histogram(sentiments[0], _BINS, _span(sentiments[0]))
        return History(
            points=self._points,
            spacing=self._spacing,
            refits=self._refits,
            means=means,
            spread=Spread(counts.tolist(), edges.tolist()),
            scores={label: score and HorizonScore(*score) for label, score in live.scores().items()},
            alarms=detector.alarms,
            drifting=detector.drifting,
        )

    def _add(self, point: Point) -> None:
        points = self._points[:]
        if points and points[-1].model != point.model:
            self._refits = [*self._refits, ModelChange(point.at, point.model)][-_POINTS:]
        if len(points) > 1 and points[-1].at - points[-2].at < self._spacing:
            point = _standing_for(point, points.pop())
        self._points = self._thinned([*points, msgspec.structs.replace(point, mse=_latest_error(point, points))])

    def _thinned(self, points: list[Point]) -> list[Point]:
        if len(points) <= _POINTS or self._spacing >= _WIDEST_SPACING:
            return points[-_POINTS:]
        self._spacing = min(2 * (points[-1].at - points[0].at) / _POINTS, _WIDEST_SPACING)
        return [_standing_for(kept, gone) for gone, kept in zip(points[1::2], points[2::2], strict=True)]


def _standing_for(kept: Point, gone: Point) -> Point:
    """An alarm must not vanish between two points."""
    drift = max((score for score in (kept.drift, gone.drift) if score is not None), default=None)
    return msgspec.structs.replace(kept, drift=drift)


def _latest_error(point: Point, before: Sequence[Point]) -> float | None:
    later = point
    for earlier in reversed(before):
        if earlier.scored > later.scored:  # the totals began again
            break
        if (scored := point.scored - earlier.scored) >= _ERROR_MESSAGES:
            return (point.squared_error - earlier.squared_error) / scored
        later = earlier
    return None


def _span(values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    margin = 1e-3 * max(abs(low), abs(high)) or 1.0
    return low - margin, high + margin
