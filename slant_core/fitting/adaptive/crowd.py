"""Fitting the crowd's volume and mood, for a grid of windows and horizons. Little data leaves the defaults."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import lsq_linear, nnls

from ...data import Messages
from ...features.author_weights import WeightCap
from ...features.crowd import CrowdTraces
from ...features.replay import Replay
from ...history.past import HOUR
from ...history.state import State
from ...model.bands import TAIL
from ...model.crowd import CrowdRule, CrowdStage, Regression, VolumeFeatures
from ...model.seasonality import just_before
from ...numerics.arrays import Floats
from .regression import fold_cuts, validated_ridge
from .seasonality import Calendar

_DAY = 24 * HOUR
_WINDOWS = (300.0, HOUR, _DAY)
_HORIZONS = (0.0, HOUR, 6 * HOUR, _DAY, 4 * _DAY)
_MOST_ORIGINS = 20_000
_WARM_UP = 0.05  # of the origins
_FEWEST_WINDOWS = 6
_HALF_BELIEVED = 12  # windows, at which a fitted band counts as much as the default
_BURSTINESS = 0.05  # the squared relative error that even a large volume has
_OUTLIER = 3.0  # times the median error
_STEPS = 8
_LEAST_NOISE = 0.7  # of the default
_VOLUME_PENALTY = 3.0
_INTERCEPT_PENALTY = 30.0
_FULL_WINDOW = 200.0  # messages, beyond which a mood is hardly known better


def crowd_origins(start: float, end: float, coarse: bool) -> Floats:
    """The latest times to learn from."""
    span = end - start
    step = HOUR if coarse or span > 10 * _DAY else 300.0 if span > 6 * HOUR else 60.0
    last = math.floor(end / step)
    first = max(math.ceil((start + _WARM_UP * span) / step), last - _MOST_ORIGINS)
    return just_before(step * np.arange(first, last + 1, dtype=np.float64))


class Watched(NamedTuple):
    """One crowd: its traces as of the origins, and the times and running totals of its messages."""

    traces: CrowdTraces
    times: Floats
    running: Floats  # the count; and by author weight, the count and the sum of the differences from the mean

    @classmethod
    def of(cls, earlier: State, messages: Messages, weight_cap: WeightCap, origins: Floats, mean: float) -> Self:
        traces = Replay(earlier, messages, weight_cap).crowd(origins, mean)
        author_weights = Replay(earlier, messages, weight_cap).author_weights()
        running = np.zeros((3, len(author_weights) + 1))
        running[0, 1:] = 1
        running[1, 1:] = author_weights
        running[2, 1:] = author_weights * (messages.sentiment - mean)
        return cls(traces, messages.time, np.cumsum(running, axis=1, out=running))

    def totals(self, horizon: float, window: float) -> Floats:
        starts = self.traces.time + horizon
        first, stop = (np.searchsorted(self.times, starts + each) for each in (0, window))
        return np.asarray(self.running[:, stop] - self.running[:, first])


@dataclass(frozen=True, eq=False)
class CrowdTrainer:
    """One set of weights for all the crowds, which have the same origins."""

    rule: CrowdRule
    calendar: Calendar
    crowds: Sequence[Watched]
    end: float

    def stages(self) -> Iterator[CrowdStage]:
        step = float(np.diff(self.crowds[0].traces.time).min(initial=math.inf))
        traces = CrowdTraces(*map(_in_turns, zip(*(crowd.traces for crowd in self.crowds), strict=True)))
        features = self.rule.volume_features(traces)
        for window in _WINDOWS[self.rule.seasonality.coarse :]:
            for horizon in _HORIZONS:
                stage = CrowdStage.default(window, horizon, self.rule.half_lives)
                starts = traces.time + horizon
                watched = self.calendar.watched(traces.time) * self.calendar.watched(starts + window / 2)
                rows = np.flatnonzero((starts + window <= self.end) & (watched > 0) & (features.level > 0))
                overlap = min(step / window, 1)
                if len(rows) / len(self.crowds) * min(step / (window + horizon), 1) >= _FEWEST_WINDOWS:
                    counts, author_weights, sums = _in_turns([each.totals(horizon, window).T for each in self.crowds])[
                        rows
                    ].T
                    picked = VolumeFeatures(*(part[rows] for part in features))
                    volume, expected = self._volume(stage, picked, starts[rows], counts, overlap)
                    mood = self._mood(stage, traces.pick(rows), expected, author_weights, sums, overlap)
                    stage = CrowdStage(window, horizon, volume, mood)
                yield stage

    def _volume(
        self, default: CrowdStage, features: VolumeFeatures, starts: Floats, counts: Floats, overlap: float
    ) -> tuple[Regression, Floats]:
        """A negative binomial regression in which outliers count less; also what it expects of these windows."""
        lengths = self.rule.seasonality.elapsed(starts, starts + default.window)
        calm = np.maximum(self.calendar.calm(starts + default.window / 2), 1e-6)
        ratios = features.ratios
        size = ratios.shape[1]
        prior = np.array(default.volume.weights)
        penalties = np.append(np.full(size - 1, _VOLUME_PENALTY), _INTERCEPT_PENALTY)
        limits = (np.append(np.zeros(size - 1), -1), np.ones(size))
        weights = prior
        for _ in range(_STEPS):
            expected = lengths * features.level * np.exp(np.clip(ratios @ weights, -20, 20)) + 1e-9
            precision = calm * expected / (1 + _BURSTINESS * expected)
            errors = counts / expected - 1
            sizes = np.abs(errors) * np.sqrt(precision) + 1e-12
            # Where most windows are empty, the median error is far below that of any message.
            precision *= overlap * np.minimum(max(_OUTLIER * float(np.median(sizes)), _OUTLIER) / sizes, 1)
            root = np.linalg.cholesky((ratios.T * precision) @ ratios + np.diag(penalties))
            pull = ratios.T @ (precision * (ratios @ weights + errors)) + penalties * prior
            weights = weights + 0.7 * (lsq_linear(root.T, np.linalg.solve(root, pull), limits, "bvls").x - weights)
        expected = lengths * self.rule.level(features, weights.tolist(), default.horizon + default.window / 2)
        misses = np.log((counts + 1) / (expected + 1))
        return _with_band(default.volume, weights, features.spread_terms(expected), misses, overlap), expected

    def _mood(
        self,
        default: CrowdStage,
        traces: CrowdTraces,
        volume: Floats,
        author_weights: Floats,
        sums: Floats,
        overlap: float,
    ) -> Regression:
        rule = self.rule
        has_mood = author_weights > 0.5
        if has_mood.sum() * overlap < _FEWEST_WINDOWS or not rule.deviation:
            return default.mood
        lead = default.horizon + default.window / 2
        traces = traces.pick(has_mood)
        moods = sums[has_mood] / author_weights[has_mood]
        features = rule.mood_features(traces, traces.time + lead)
        scaling = (
            np.sqrt(overlap * author_weights[has_mood] / (1 + author_weights[has_mood] / _FULL_WINDOW)) / rule.deviation
        )
        cuts = fold_cuts(traces.time)
        fit = validated_ridge(features * scaling[:, None], moods * scaling, cuts, 2 * len(rule.half_lives))
        judged = slice(-len(fit.predictions), None)
        misses = rule.mean + moods[judged] - rule.mood(traces.pick(judged), fit.predictions / scaling[judged], lead)
        return _with_band(default.mood, fit.weights, rule.mood_spread_terms(volume[has_mood][judged]), misses, overlap)


def _in_turns(parts: Sequence[Floats]) -> Floats:
    """The first row of each, then the second of each, and so on, which keeps them in time order."""
    return np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:])


def _with_band(default: Regression, weights: Floats, terms: Floats, misses: Floats, overlap: float) -> Regression:
    belief = len(misses) * overlap / (len(misses) * overlap + _HALF_BELIEVED)
    sizes = np.abs(misses)
    # Where volumes hardly vary, the noise of few messages cannot be told from the rest. It is there all the same.
    least = np.array(default.spread) * (np.arange(terms.shape[1]) == 1) * _LEAST_NOISE
    fitted = least + nnls(terms, np.minimum(sizes, np.quantile(sizes, 0.98)) - terms @ least, maxiter=1000)[0]
    spread = belief * fitted + (1 - belief) * np.array(default.spread)
    points = np.quantile(misses / np.maximum(terms @ spread, 1e-100), [TAIL, 1 - TAIL], method="weibull")
    low, high = (belief * points + (1 - belief) * np.array(default.band)).tolist()
    return Regression(tuple(weights.tolist()), tuple(spread.tolist()), (min(low, 0.0), max(high, 0.0)))
