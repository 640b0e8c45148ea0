"""The stream's daily and weekly cycle, and the times during which it was watched.

A decayed count K, over the count that the cycle alone would have given, is a level: free of night and weekend.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType

from ..history.past import HOUR
from ..history.state import decays
from ..hyperparameters.serving import FEATURES, Positive
from ..numerics.arrays import Floats, Ints
from .time_zones import utc_offsets

WEEK_HOURS = 168
_INSTANT = 1e-4
FLAT = (1.0,) * WEEK_HOURS

Profiles = tuple[tuple[float, ...], ...]


class Seasonality(Struct, frozen=True):
    """`profile` is the seasonal factor in each hour of the week, from Thursday 0:00, with a mean of 1.

    At a factor of 1 the stream had `usual` messages a second. It `began` at that time, and was not watched during
    its `silences`. It is `coarse` if all its times are whole hours. Its days are those of `timezone`, or of UTC.
    """

    profile: Annotated[tuple[Positive, ...], Meta(min_length=WEEK_HOURS, max_length=WEEK_HOURS)]
    usual: Positive
    began: float
    silences: tuple[tuple[float, float], ...] = ()
    coarse: bool = False
    timezone: str | UnsetType = UNSET  # unset, it is no part of a model's version

    @classmethod
    def flat(cls, usual: float, began: float) -> Self:
        return cls(FLAT, max(usual, 1e-12), began)

    def local(self, times: Floats | float) -> Floats:
        return np.asarray(times + utc_offsets(self.timezone, times) if self.timezone else times)

    def seasonal_factor(self, times: Floats | float) -> Floats:
        return np.asarray(_by_hour(self._profiles())[0][self._cells(times)])

    def elapsed(self, start: Floats, stop: Floats) -> Floats:
        """The integral of the seasonal factor, in seconds, on the clocks as they stand at the start."""
        factors, before = _by_hour(self._profiles())
        rows = self._rows()
        offset = self.local(start) - start
        weeks, into_week = np.divmod(np.array([start + offset, stop + offset]), WEEK_HOURS * HOUR)
        hours = np.minimum(into_week // HOUR, WEEK_HOURS - 1).astype(np.int64)
        partial = before[rows, hours] + factors[rows, hours] * (into_week - hours * HOUR)
        return np.asarray((weeks[1] - weeks[0]) * before[rows, -1] + partial[1] - partial[0])

    def exposure(self, times: Floats, half_lives: Sequence[float]) -> Floats:
        """By time and half-life, the K of an endless stream of one message a second at a factor of 1."""
        rates = decays(half_lives)
        into_hour = np.outer(times % HOUR, rates)
        at_hour = _exposure_by_hour(self._profiles(), tuple(half_lives))[self._cells(times)]
        return np.asarray(
            at_hour * np.exp(-into_hour) - self.seasonal_factor(times)[:, None] * np.expm1(-into_hour) / rates
        )

    def usual_levels(self, levels: Floats) -> Floats:
        """Of crowds that have had these in the long run."""
        return np.full(len(levels), self.usual)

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
        return (gaps > FEATURES.shortest_silence) & (gaps * self.usual > FEATURES.silence_messages)

    def complete_at(self, times: Floats) -> Floats:
        """How far a history through these times reaches. A message with a coarse time stands for its whole hour."""
        return (times // HOUR + 1) * HOUR if self.coarse else times

    def _profiles(self) -> Profiles:
        return (self.profile,)

    def _rows(self) -> Ints | int:
        """Which of the profiles goes with each time."""
        return 0

    def _cells(self, times: Floats | float) -> tuple[Ints | int, Ints]:
        return self._rows(), np.asarray(self.local(times) // HOUR % WEEK_HOURS).astype(np.int64)


class SubjectSeasonality(Seasonality, frozen=True, kw_only=True):
    """For arrays with an entry per subject. `rows` gives each one's place in the other two, whose first is for most."""

    profiles: Profiles
    usuals: Floats
    rows: Ints

    def usual_levels(self, levels: Floats) -> Floats:
        """A surge lifts the long run too."""
        return np.minimum(levels, self.usuals[self.rows])

    def _profiles(self) -> Profiles:
        return self.profiles

    def _rows(self) -> Ints:
        return self.rows


def just_before(times: Floats) -> Floats:
    """The origins from which windows that start at these times are forecast."""
    return np.asarray(times - _INSTANT)


@lru_cache(32)
def _by_hour(profiles: Profiles) -> tuple[Floats, Floats]:
    """The factors, and their integrals up to each hour and to the end of the week."""
    factors = np.array(profiles)
    return factors, np.pad(np.cumsum(factors, axis=1), ((0, 0), (1, 0))) * HOUR


@lru_cache(32)
def _exposure_by_hour(profiles: Profiles, half_lives: tuple[float, ...]) -> Floats:
    rates = decays(half_lives)
    hours = np.arange(WEEK_HOURS)
    earlier = np.array(profiles)[:, (hours[:, None] - 1 - hours) % WEEK_HOURS]
    one_week = earlier @ np.exp(-np.outer(hours * HOUR, rates)) * -np.expm1(-rates * HOUR) / rates
    return np.asarray(one_week / -np.expm1(-rates * WEEK_HOURS * HOUR))
