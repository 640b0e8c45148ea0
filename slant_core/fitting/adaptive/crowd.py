"""Fitting the crowd's volume and mood, for a grid of windows and horizons. Little data leaves the defaults."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import lsq_linear, nnls

from ...data import Messages
from ...features.author_weights import WeightCap
from ...features.crowd import CrowdTraces
from ...features.replay import Replay
from ...history.past import HOUR
from ...history.state import State
from ...hyperparameters.fitting import CROWD_FITS
from ...hyperparameters.serving import FEATURES
from ...model.bands import TAIL
from ...model.crowd import CrowdStage, Regression
from ...model.crowd_rule import CrowdRule
from ...model.seasonality import just_before
from ...model.volume import VolumeFeatures
from ...numerics.arrays import Floats, Ints
from .regression import fold_cuts, validated_ridge
from .seasonality import Calendar

_DAY = 24 * HOUR


def crowd_origins(start: float, end: float, coarse: bool) -> Floats:
    """The latest times to learn from."""
    span = end - start
    step = HOUR if coarse or span > 10 * _DAY else 300.0 if span > 6 * HOUR else 60.0
    last = math.floor(end / step)
    first = max(math.ceil((start + CROWD_FITS.warm_up * span) / step), last - CROWD_FITS.most_origins)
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


class Fitted(NamedTuple):
    """A regression, and for some rows of the traces how far their error reaches: 1 is the end of the band."""

    regression: Regression
    rows: Ints
    reach: Floats


class FittedStage(NamedTuple):
    stage: CrowdStage
    volume: Fitted
    mood: Fitted


@dataclass(frozen=True, eq=False)
class CrowdTrainer:
    """One set of weights for all the crowds, which have the same origins. The rule takes their rows in turns."""

    rule: CrowdRule
    calendar: Calendar
    crowds: Sequence[Watched]
    end: float

    @cached_property
    def _traces(self) -> CrowdTraces:
        return CrowdTraces(*map(_in_turns, zip(*(crowd.traces for crowd in self.crowds), strict=True)))

    @cached_property
    def _features(self) -> VolumeFeatures:
        return self.rule.volume.features(self._traces)

    def stages(self) -> Iterator[FittedStage]:
        for window in CROWD_FITS.windows[self.rule.seasonality.coarse :]:
            for horizon in CROWD_FITS.horizons:
                yield self._stage(CrowdStage.default(window, horizon, self.rule.half_lives))

    def _stage(self, default: CrowdStage) -> FittedStage:
        window = default.window
        horizon = default.horizon
        origins = self._traces.time
        step = float(np.diff(self.crowds[0].traces.time).min(initial=math.inf))
        watched = self.calendar.watched(origins) * self.calendar.watched(origins + default.lead)
        rows = np.flatnonzero((origins + horizon + window <= self.end) & (watched > 0) & (self._features.level > 0))
        if len(rows) / len(self.crowds) * min(step / (window + horizon), 1) < CROWD_FITS.fewest_windows:
            return FittedStage(default, _unfitted(default.volume), _unfitted(default.mood))
        overlap = min(step / window, 1)
        counts, author_weights, sums = _in_turns([each.totals(horizon, window).T for each in self.crowds])[rows].T
        volume, expected = self._volume(default, rows, counts, overlap)
        has_mood = author_weights > 0.5
        moods = sums[has_mood] / author_weights[has_mood]
        mood = self._mood(default, rows[has_mood], expected[has_mood], author_weights[has_mood], moods, overlap)
        return FittedStage(CrowdStage(window, horizon, volume.regression, mood.regression), volume, mood)

    def _volume(self, default: CrowdStage, rows: Ints, counts: Floats, overlap: float) -> tuple[Fitted, Floats]:
        """A negative binomial regression in which outliers count less; also what it expects of these windows."""
        rule = self.rule
        starts = self._traces.time + default.horizon
        lengths = rule.seasonality.elapsed(starts, starts + default.window)[rows]
        calm = np.maximum(self.calendar.calm(starts[rows] + default.window / 2), 1e-6)
        features = VolumeFeatures(*(part[rows] for part in self._features))
        ratios = features.ratios
        size = ratios.shape[1]
        prior = np.array(default.volume.weights)
        penalties = np.append(np.full(size - 1, CROWD_FITS.volume_penalty), CROWD_FITS.intercept_penalty)
        limits = (np.append(np.zeros(size - 1), -1), np.ones(size))
        weights = prior
        for _ in range(CROWD_FITS.steps):
            expected = lengths * features.level * np.exp(np.clip(ratios @ weights, -20, 20)) + 1e-9
            precision = calm * expected / (1 + CROWD_FITS.burstiness * expected)
            errors = counts / expected - 1
            sizes = np.abs(errors) * np.sqrt(precision) + 1e-12
            # Where most windows are empty, the median error is far below that of any message.
            largest = CROWD_FITS.outlier * max(float(np.median(sizes)), 1)
            precision *= overlap * np.minimum(largest / sizes, 1)
            root = np.linalg.cholesky((ratios.T * precision) @ ratios + np.diag(penalties))
            pull = ratios.T @ (precision * (ratios @ weights + errors)) + penalties * prior
            best = lsq_linear(root.T, np.linalg.solve(root, pull), limits, "bvls").x
            weights = weights + CROWD_FITS.step_size * (best - weights)
        expected = lengths * rule.volume.level(features, weights.tolist(), default.lead)
        misses = np.log((counts + 1) / (expected + 1))
        terms = rule.volume.spread_terms(features, expected)
        return _with_band(default.volume, weights, rows, terms, misses, overlap), expected

    def _mood(
        self, default: CrowdStage, rows: Ints, volume: Floats, author_weights: Floats, moods: Floats, overlap: float
    ) -> Fitted:
        rule = self.rule
        if len(rows) * overlap < CROWD_FITS.fewest_windows or not rule.deviation:
            return _unfitted(default.mood)
        traces = self._traces.pick(rows)
        features = rule.mood.features(traces, traces.time + default.lead)
        scaling = np.sqrt(overlap * author_weights / (1 + author_weights / CROWD_FITS.full_window)) / rule.deviation
        averages = len(FEATURES.mood_priors) * len(rule.half_lives)
        fit = validated_ridge(features * scaling[:, None], moods * scaling, fold_cuts(traces.time), averages)
        judged = slice(-len(fit.predictions), None)
        expected = np.clip(rule.mean + fit.predictions / scaling[judged], *rule.bounds)
        terms = rule.mood.spread_terms(volume[judged], expected)
        return _with_band(default.mood, fit.weights, rows[judged], terms, rule.mean + moods[judged] - expected, overlap)


def _unfitted(default: Regression) -> Fitted:
    return Fitted(default, np.empty(0, np.int64), np.empty(0))


def _in_turns(parts: Sequence[Floats]) -> Floats:
    """The first row of each, then the second of each, and so on, which keeps them in time order."""
    return np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:])


def _with_band(
    default: Regression, weights: Floats, rows: Ints, terms: Floats, misses: Floats, overlap: float
) -> Fitted:
    belief = len(misses) * overlap / (len(misses) * overlap + CROWD_FITS.band_prior)
    sizes = np.minimum(np.abs(misses), np.quantile(np.abs(misses), CROWD_FITS.largest_error))
    # Where volumes hardly vary, the noise of few messages cannot be told from the rest. It is there all the same.
    least = np.array(default.spread) * (np.arange(terms.shape[1]) == 1) * CROWD_FITS.least_noise
    fitted = least + nnls(terms, sizes - terms @ least, maxiter=1000)[0]
    spread = belief * fitted + (1 - belief) * np.array(default.spread)
    scaled = misses / np.maximum(terms @ spread, 1e-100)
    points = np.quantile(scaled, [TAIL, 1 - TAIL], method="weibull")
    low, high = (belief * points + (1 - belief) * np.array(default.band)).tolist()
    regression = Regression(tuple(weights.tolist()), tuple(spread.tolist()), (min(low, 0.0), max(high, 0.0)))
    return Fitted(regression, rows, np.abs(scaled) / np.maximum(np.where(scaled < 0, -low, high), 1e-100))
