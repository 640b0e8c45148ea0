"""What anyone could forecast of a series of windows without a model. Settings are tuned on the training part."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ..data import Messages
from ..numerics.arrays import Floats, Ints

DAY = 86400.0
_WEEK = 7 * DAY
_HALF_LIVES = (0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 720, 2000, np.inf)  # in windows
_MOOD_PRIORS = (0.1, 1, 5, 25)
_WEEKLY_SHARE = 0.7
_MOST_WINDOWS = 200_000

NAIVE = "seasonal naive"
AVERAGE = "moving average"
SEASONAL = "seasonal baseline"


@dataclass(frozen=True, eq=False)
class Series:
    """Consecutive whole windows. Those from `first` on are held out."""

    window: float
    starts: Floats
    counts: Floats
    sums: Floats
    first: int

    @classmethod
    def of(cls, messages: Messages, window: float, held_out_from: float) -> Self:
        last = messages.time[-1] // window
        starts = np.arange(max(messages.time[0] // window, last - _MOST_WINDOWS), last) * window
        return cls(window, starts, *_totals(messages, starts, window), int(np.searchsorted(starts, held_out_from)))

    def of_part(self, messages: Messages) -> Self:
        """The same windows, for some of the messages."""
        return type(self)(self.window, self.starts, *_totals(messages, self.starts, self.window), self.first)

    def spread(self, most: int) -> Ints:
        """At most so many of the held-out windows, among which every time of day and week comes up."""
        stride = math.ceil((len(self.starts) - self.first) / most)
        while math.gcd(stride, self.season) > 1:
            stride += 1
        return np.arange(self.first, len(self.starts), stride)

    @cached_property
    def moods(self) -> Floats:
        """The training mean stands in where a window is empty."""
        return np.where(self.counts > 0, self.sums / np.maximum(self.counts, 1), self.mean)

    @cached_property
    def mean(self) -> float:
        return float(self.sums[: self.first].sum() / max(self.counts[: self.first].sum(), 1))

    @cached_property
    def season(self) -> int:
        """In windows: a week after three weeks of training, a day after one day, and else one window."""
        trained = self.first * self.window
        seconds = _WEEK if trained >= 3 * _WEEK else DAY if trained >= DAY else self.window
        return max(round(seconds / self.window), 1)

    def profile(self, values: Floats, weights: Floats, empty: float) -> Floats:
        """For each window, the training windows' values over their weights at its time of day and week."""

        def by(period: int) -> Floats:
            places = np.arange(len(values)) % period
            seen, due = (np.bincount(places[: self.first], each[: self.first], period) for each in (values, weights))
            return np.asarray(np.divide(seen, due, out=np.full(period, empty), where=due > 0)[places])

        daily = by(min(max(round(DAY / self.window), 1), self.season))
        return _WEEKLY_SHARE * by(self.season) + (1 - _WEEKLY_SHARE) * daily

    def a_season_before(self, steps: int) -> Ints:
        """For each window, the latest at its place in the season that was over `steps` windows before it began."""
        return np.maximum(np.arange(len(self.starts)) - (steps // self.season + 1) * self.season, 0)


def volume_baselines(series: Series, steps: int) -> dict[str, Floats]:
    """For every window, from the origin so many windows before its start."""
    counts = series.counts
    ones = np.ones(len(counts))

    def levels_times(profile: Floats) -> Iterator[Floats]:
        for life in _HALF_LIVES:
            yield profile * (_trace(counts, life, steps) + 1e-9) / (_trace(profile, life, steps) + 1e-9)

    def loss(forecast: Floats) -> Floats:
        return np.abs(forecast - counts)

    return {
        NAIVE: counts[series.a_season_before(steps)],
        AVERAGE: _tuned(series, levels_times(ones), loss),
        SEASONAL: _tuned(series, levels_times(series.profile(counts, ones, 0.0)), loss),
    }


def mood_baselines(series: Series, steps: int) -> dict[str, Floats]:
    counts = series.counts

    def averages_around(centre: Floats) -> Iterator[Floats]:
        for life in _HALF_LIVES:
            deviations = _trace(series.sums - centre * counts, life, steps)
            messages = _trace(counts, life, steps)
            yield from (centre + deviations / (messages + prior) for prior in _MOOD_PRIORS)

    def loss(forecast: Floats) -> Floats:
        return counts * (forecast - series.moods) ** 2

    return {
        NAIVE: series.moods[series.a_season_before(steps)],
        AVERAGE: _tuned(series, averages_around(np.full(len(counts), series.mean)), loss),
        SEASONAL: _tuned(series, averages_around(series.profile(series.sums, counts, series.mean)), loss),
    }


def _totals(messages: Messages, starts: Floats, window: float) -> tuple[Floats, Floats]:
    edges = np.searchsorted(messages.time, np.append(starts, starts[-1:] + window))
    return np.diff(edges).astype(np.float64), np.diff(np.append(0, np.cumsum(messages.sentiment))[edges])


def _trace(values: Floats, half_life: float, steps: int) -> Floats:
    """For each window, the decayed sum of the values that were complete `steps` windows before it began."""
    running = lfilter([1], [1, -(0.5 ** (1 / half_life))], values)
    return np.append(np.zeros(steps + 1), running)[: len(values)]


def _tuned(series: Series, forecasts: Iterator[Floats], loss: Callable[[Floats], Floats]) -> Floats:
    """The first third is left out, while the averages warm up."""
    return min(forecasts, key=lambda forecast: loss(forecast)[series.first // 3 : series.first].sum())
