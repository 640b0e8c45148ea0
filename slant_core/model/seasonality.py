"""The stream's daily and weekly cycle, and the times during which it was watched.

A decayed count K, over the count that the cycle alone would have given, is a level: free of night and weekend.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from msgspec import Meta, Struct

from ..history.past import HOUR
from ..history.state import decays
from ..numerics.arrays import Floats

WEEK_HOURS = 168
SHORTEST_SILENCE = 84 * HOUR  # longer than any weekend
_MISSED_MESSAGES = 50
_INSTANT = 1e-4
FLAT = (1.0,) * WEEK_HOURS

Positive = Annotated[float, Meta(gt=0)]


class Seasonality(Struct, frozen=True):
    """`profile` is the seasonal factor in each hour of the week, from Thursday 0:00 UTC, with a mean of 1.

    At a factor of 1 the stream had `usual` messages a second. It `began` at that time, and was not watched during
    its `silences`. It is `coarse` if all its times are whole hours.
    """

    profile: Annotated[tuple[Positive, ...], Meta(min_length=WEEK_HOURS, max_length=WEEK_HOURS)]
    usual: Positive
    began: float
    silences: tuple[tuple[float, float], ...] = ()
    coarse: bool = False

    @classmethod
    def flat(cls, usual: float, began: float) -> Self:
        return cls(FLAT, max(usual, 1e-12), began)

    def seasonal_factor(self, times: Floats | float) -> Floats:
        return np.asarray(np.array(self.profile)[_hour_of_week(times)])

    def elapsed(self, start: Floats, stop: Floats) -> Floats:
        """The integral of the seasonal factor, in seconds."""
        before = np.append(0, np.cumsum(self.profile)) * HOUR
        week = WEEK_HOURS * HOUR
        edges = np.arange(WEEK_HOURS + 1) * HOUR
        weeks = stop // week - start // week
        return np.asarray(
            weeks * before[-1] + np.interp(stop % week, edges, before) - np.interp(start % week, edges, before)
        )

    def exposure(self, times: Floats, half_lives: Sequence[float]) -> Floats:
        """By time and half-life, the K of an endless stream of one message a second at a factor of 1."""
        rates = decays(half_lives)
        into_hour = np.outer(times % HOUR, rates)
        at_hour = _exposure_by_hour(self.profile, tuple(half_lives))[_hour_of_week(times)]
        return np.asarray(
            at_hour * np.exp(-into_hour) - self.seasonal_factor(times)[:, None] * np.expm1(-into_hour) / rates
        )

    def unwatched(self, times: Floats, begins: Floats, half_lives: Sequence[float]) -> Floats:
        """The part of `exposure` that lies before the beginning, or in a silence."""

        def before(moment: Floats | float) -> Floats:
            moments = np.minimum(np.maximum(moment, begins), times)
            return self.exposure(moments, half_lives) * np.exp(np.outer(moments - times, decays(half_lives)))

        return before(begins) + sum(before(stop) - before(start) for start, stop in self.silences)

    def beginning(self, first: Floats, count: Floats, times: Floats) -> Floats:
        """When a history of so many messages began, whose first has this time. That one may be misdated."""
        likely = np.minimum(np.maximum(times - count / self.usual, first), self.began)
        known = np.where((first < self.began) & (self.began <= times), likely, first)
        return np.where(count > 0, known, times)

    def is_silence(self, gaps: Floats) -> np.ndarray:
        """Whether so many seconds without a message are too many to be chance."""
        return (gaps > SHORTEST_SILENCE) & (gaps * self.usual > _MISSED_MESSAGES)

    def complete_at(self, times: Floats) -> Floats:
        """How far a history through these times reaches. A message with a coarse time stands for its whole hour."""
        return (times // HOUR + 1) * HOUR if self.coarse else times


def just_before(times: Floats) -> Floats:
    """The origins from which windows that start at these times are forecast."""
    return np.asarray(times - _INSTANT)


def _hour_of_week(times: Floats | float) -> np.ndarray:
    return np.asarray(np.floor_divide(times, HOUR) % WEEK_HOURS).astype(np.int64)


@lru_cache(16)
def _exposure_by_hour(profile: tuple[float, ...], half_lives: tuple[float, ...]) -> Floats:
    rates = decays(half_lives)
    hours = np.arange(WEEK_HOURS)
    earlier = np.array(profile)[(hours[:, None] - 1 - hours) % WEEK_HOURS]
    one_week = earlier @ np.exp(-np.outer(hours * HOUR, rates)) * -np.expm1(-rates * HOUR) / rates
    return np.asarray(one_week / -np.expm1(-rates * WEEK_HOURS * HOUR))
