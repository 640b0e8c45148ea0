"""How many messages a window will hold, and in what mood.

    volume = ∫seasonal_factor · level_longest · exp(weights·log(level_j / level_longest))
    mood   = mean + weights·(averages of sentiments and of their authors' leanings, and the time of day and week)

A calm past teaches the weights to ignore the short half-lives. So neither forecast may stay far from what the
stream has shown for a time comparable to how far it looks ahead.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from ..features.crowd import CrowdTraces
from ..frames import brief_repr
from ..history.past import HOUR
from ..numerics.arrays import Floats, Ints
from .horizons import blend_for
from .seasonality import WEEK_HOURS, Seasonality

_PRIOR_MESSAGES = 3.0
_SHORTEST_WATCH = 60.0
_OVER = 2.0  # times the recent level, beyond which an old surge or silence counts as over
_VOLUME_SLACK = math.log(1.5)
_GOING_ON = 1.4
_MOOD_SLACK = 0.1  # deviations
_MOOD_PRIORS = (10.0, 100.0)
_ENOUGH_MESSAGES = 30.0
_HARMONICS = np.array([1, 2, 3])
_NORMAL_BAND = 2.06  # the 95% point of a normal error, in mean absolute errors
_LARGEST_LOG = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Crowd:
    """All messages in the `window` seconds that start at each horizon, first-time authors' too.

    `volume` is their expected number, and `mood` their expected mean sentiment. Nine times in ten, each comes
    out between its `_low` and its `_high`. All six are arrays by horizon.
    """

    window: float
    volume: Floats
    volume_low: Floats
    volume_high: Floats
    mood: Floats
    mood_low: Floats
    mood_high: Floats

    __repr__ = brief_repr


def stacked(parts: Sequence[Crowd], join: Callable[[list[Floats]], Floats]) -> Crowd:
    """The arrays of several, joined."""
    columns = {each.name: join([getattr(part, each.name) for part in parts]) for each in fields(Crowd)[1:]}
    return Crowd(window=parts[0].window, **columns)


class Regression(Struct, frozen=True):
    """`spread` gives the typical size of an error, and `band` its 5% and 95% points in that unit."""

    weights: tuple[float, ...]
    spread: tuple[float, ...]
    band: tuple[float, float]

    def limits(self, terms: Floats) -> tuple[Floats, Floats]:
        size = terms @ self.spread
        return size * self.band[0], size * self.band[1]


class CrowdStage(Struct, frozen=True):
    """What was learnt for one window and one horizon."""

    window: float
    horizon: float
    volume: Regression
    mood: Regression

    @classmethod
    def default(cls, window: float, horizon: float, half_lives: Sequence[float]) -> Self:
        """For a stream of which nothing is known: moving averages whose memory suits the lead."""
        lead = horizon + window / 2
        volume = np.zeros(len(half_lives))
        volume[_first_from(half_lives, 2 * lead)] = 0.7
        volume[-1] = 0  # the longest is the reference, so its place holds the intercept
        mood = np.zeros(mood_feature_count(len(half_lives)))
        mood[_first_from(half_lives, 16 * lead)] = 1
        band = (-_NORMAL_BAND, _NORMAL_BAND)
        return cls(
            window,
            horizon,
            Regression(tuple(volume.tolist()), (0.1, 0.8, 0.5), band),
            Regression(tuple(mood.tolist()), (0.03, 0.85), band),
        )


class VolumeFeatures(NamedTuple):
    """A row per moment. The last column of `ratios` is 1, and the others are log(level_j / level_longest)."""

    level: Floats  # at the longest half-life, per second
    ratios: Floats
    counts: Floats

    def shown(self, columns: Ints | int) -> tuple[Floats, Floats]:
        """Per row, log(level_j / level_longest) in this column, and its noise."""
        cells = (np.arange(len(self.level)), columns)
        ratios = self.ratios[cells] * (np.asarray(columns) < self.ratios.shape[1] - 1)
        return ratios, 1 / np.sqrt(self.counts[cells] + _PRIOR_MESSAGES)

    def spread_terms(self, volume: Floats) -> Floats:
        """Errors are large for few messages, and while the levels disagree."""
        weights = self.counts / (self.counts + _ENOUGH_MESSAGES)
        disagreement = np.abs(self.ratios * weights)[:, :-1].sum(axis=1) / self.ratios.shape[1]
        return np.column_stack([np.ones(len(volume)), 1 / np.sqrt(volume + 1), disagreement])


@dataclass(frozen=True)
class CrowdRule:
    """`mean` and `deviation` are the sentiments'. Without stages, each horizon gets the default.

    If it is `of_subjects`, each has a usual level of its own, and not the seasonality's.
    """

    seasonality: Seasonality
    half_lives: tuple[float, ...]
    mean: float
    deviation: float
    stages: tuple[CrowdStage, ...] = ()
    of_subjects: bool = False

    def forecast(self, traces: CrowdTraces, horizon: float, window: float) -> Crowd:
        """For one horizon. The arrays have an entry for each row of the traces."""
        stage = self.stage(horizon, window)
        lead = horizon + window / 2
        start = self.seasonality.complete_at(traces.time) + horizon
        features = self.volume_features(traces)
        length = self.seasonality.elapsed(start, start + window)
        volume = length * self.level(features, stage.volume.weights, lead)
        below, above = stage.volume.limits(features.spread_terms(volume))
        # The band always allows that a surge or a lull which is under way goes on.
        present, noise = features.shown(_first_with(_ENOUGH_MESSAGES, features.counts, 0))
        gap = np.log((length * features.level * np.exp(present) + 1) / (volume + 1))
        below = np.minimum(below, _GOING_ON * (gap + 2 * noise))
        above = np.maximum(above, _GOING_ON * (gap - 2 * noise))
        mood = self.mood(traces, self.mood_features(traces, start + window / 2) @ stage.mood.weights, lead)
        lower, higher = stage.mood.limits(self.mood_spread_terms(volume))
        return Crowd(
            window=window,
            volume=volume,
            volume_low=np.maximum((volume + 1) * np.exp(below) - 1, 0),
            volume_high=(volume + 1) * np.exp(np.minimum(above, _LARGEST_LOG)) - 1,
            mood=mood,
            mood_low=mood + lower,
            mood_high=mood + higher,
        )

    def stage(self, horizon: float, window: float) -> CrowdStage:
        """From the stages of the nearest window."""
        if not self.stages:
            return CrowdStage.default(window, horizon, self.half_lives)
        nearest = min((stage.window for stage in self.stages), key=lambda each: abs(math.log(each / window)))
        stages = [stage for stage in self.stages if stage.window == nearest]
        shares = blend_for(horizon, [stage.horizon for stage in stages], nearest)
        volume = _blended([stage.volume for stage in stages], shares)
        return CrowdStage(window, horizon, volume, _blended([stage.mood for stage in stages], shares))

    def volume_features(self, traces: CrowdTraces) -> VolumeFeatures:
        seasonality = self.seasonality
        times = seasonality.complete_at(traces.time)
        counts = traces.messages[:, : len(self.half_lives)] * 0.5 ** np.outer(
            times - traces.time, np.divide(1, self.half_lives)
        )
        begins = seasonality.beginning(traces.first, traces.messages[:, -1], times)
        watched = np.maximum(
            seasonality.exposure(times, self.half_lives) - seasonality.unwatched(times, begins, self.half_lives), 0
        )
        watched[:, -1] = np.maximum(watched[:, -1], _SHORTEST_WATCH)
        usual = counts[:, -1:] / watched[:, -1:] if self.of_subjects else seasonality.usual
        counts = _without_what_is_over(counts, usual * watched)
        level = counts[:, -1] / watched[:, -1]
        ratios = np.log((counts + _PRIOR_MESSAGES) / (level[:, None] * watched + _PRIOR_MESSAGES))
        ratios[:, -1] = 1
        return VolumeFeatures(level, ratios, np.maximum(counts, level[:, None] * watched))

    def level(self, features: VolumeFeatures, weights: Sequence[float], lead: float) -> Floats:
        """Deseasonalised messages per second."""
        shown, noise = features.shown(_first_from(self.half_lives, lead))
        slack = _VOLUME_SLACK + 3 * noise
        return np.asarray(features.level * np.exp(np.clip(features.ratios @ weights, shown - slack, shown + slack)))

    def correction(self, traces: CrowdTraces, level: Floats, horizon: float) -> Floats:
        """The factor that takes another forecast of the level near to what the stream shows, apart from floods."""
        features = self.volume_features(traces._replace(messages=traces.author_weights))
        assumed = ratios = np.log(level / np.maximum(features.level, 1e-100))
        for messages in (10 * _ENOUGH_MESSAGES, _ENOUGH_MESSAGES):  # the surer evidence, and then the fresher
            shown, noise = features.shown(_first_with(messages, features.counts, _first_from(self.half_lives, horizon)))
            ratios = _corrected(ratios, shown, _VOLUME_SLACK + 3 * noise)
        return np.where(features.level > 0, np.exp(ratios - assumed), 1.0)

    def mood_features(self, traces: CrowdTraces, middles: Floats) -> Floats:
        """In the units of the sentiments. `middles` are the times of the windows."""
        half_lives = slice(len(self.half_lives))
        author_weights = traces.author_weights[:, half_lives]
        sums = traces.sums[:, half_lives] - self.mean * author_weights
        averages = [sums / (author_weights + prior) for prior in _MOOD_PRIORS]
        leanings = traces.leanings[:, half_lives] / (author_weights + _MOOD_PRIORS[0])
        turns = [np.outer(middles / (hours * HOUR) % 1, 2 * np.pi * _HARMONICS) for hours in (24, WEEK_HOURS)]
        waves = [0.1 * self.deviation * wave(turn) / _HARMONICS for turn in turns for wave in (np.sin, np.cos)]
        return np.hstack([*averages, leanings, *waves])

    def mood(self, traces: CrowdTraces, offset: Floats, lead: float) -> Floats:
        """The regression's offset from the mean, held near the recent mood."""
        expected = self.mean + offset
        fresher, slack = self._recent_mood(traces, _ENOUGH_MESSAGES, lead)
        held = _corrected(expected, fresher, slack)
        surer = _corrected(expected, *self._recent_mood(traces, 10 * _ENOUGH_MESSAGES, lead))
        # The surer evidence lags, so it counts only as far as the fresher agrees.
        return np.asarray(np.clip(surer, np.minimum(held, fresher), np.maximum(held, fresher)))

    def _recent_mood(self, traces: CrowdTraces, messages: float, lead: float) -> tuple[Floats, Floats]:
        """That of at least so many messages, and how far from it a forecast may be."""
        by_half_life = traces.author_weights[:, : len(self.half_lives)]
        chosen = (
            np.arange(len(by_half_life)),
            _first_with(messages, by_half_life, _first_from(self.half_lives, lead / 8)),
        )
        author_weights = np.maximum(traces.author_weights[chosen], 1e-9)
        return traces.sums[chosen] / author_weights, self.deviation * (_MOOD_SLACK + 2 / np.sqrt(author_weights))

    def mood_spread_terms(self, volume: Floats) -> Floats:
        """A common move, and the noise of a mean of so many messages, given that there is one."""
        messages = np.maximum(volume, 1e-9) / -np.expm1(-np.maximum(volume, 1e-9))
        return np.column_stack([np.full(len(volume), self.deviation), self.deviation / np.sqrt(messages)])


def mood_feature_count(half_lives: int) -> int:
    return (len(_MOOD_PRIORS) + 1) * half_lives + 4 * len(_HARMONICS)


def _corrected(expected: Floats, shown: Floats, slack: Floats) -> Floats:
    """`expected` within one slack of what is shown, and `shown` from two slacks on."""
    gap = shown - expected
    return np.asarray(expected + gap * np.clip(np.abs(gap) / np.maximum(slack, 1e-100) - 1, 0, 1))


def _without_what_is_over(counts: Floats, usual: Floats) -> Floats:
    """A long half-life remembers a surge or a silence. Once a shorter one is back to usual, that is only history."""
    noise = 2 * np.sqrt(counts) + _PRIOR_MESSAGES
    usual = np.maximum(usual, 1e-12)
    highest = np.minimum.accumulate((counts + noise) / usual, axis=1) * _OVER
    lowest = np.maximum.accumulate((counts - noise) / (usual + _PRIOR_MESSAGES), axis=1) / _OVER
    return np.asarray(np.clip(counts, usual * np.minimum(lowest, 1), usual * np.maximum(highest, 1)))


def _first_from(half_lives: Sequence[float], seconds: float) -> int:
    """The index of the shortest half-life that is at least so long, or else of the longest."""
    return min(int(np.searchsorted(half_lives, seconds)), len(half_lives) - 1)


def _first_with(messages: float, counts: Floats, shortest: int) -> Ints:
    """Per row, the first column from `shortest` on that holds so many, or else the last."""
    enough = counts[:, shortest:] >= messages
    enough[:, -1] = True
    return np.asarray(shortest + enough.argmax(axis=1))


def _blended(parts: Sequence[Regression], shares: Floats) -> Regression:
    low, high = shares @ [part.band for part in parts]
    weights = shares @ [part.weights for part in parts]
    return Regression(tuple(weights), tuple(shares @ [part.spread for part in parts]), (low, high))
