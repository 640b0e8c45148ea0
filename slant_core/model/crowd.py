"""A forecast of the crowd, and what is fitted for it."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from ..frames import brief_repr
from ..hyperparameters.serving import FEATURES, Positive
from ..numerics.arrays import Floats, Ints

_NORMAL_BAND = 2.06  # the 95% point of a normal error, in mean absolute errors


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


def crowd_of(window: float, *arrays: Floats) -> Crowd:
    return Crowd(window=window, **{each.name: array for each, array in zip(fields(Crowd)[1:], arrays, strict=True)})


def picked(crowd: Crowd, entries: slice) -> Crowd:
    return stacked([crowd], lambda arrays: arrays[0][entries])


def stacked(parts: Sequence[Crowd], join: Callable[[list[Floats]], Floats]) -> Crowd:
    """The arrays of several, joined."""
    return crowd_of(
        parts[0].window, *(join([getattr(part, each.name) for part in parts]) for each in fields(Crowd)[1:])
    )


class Estimate(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


class Regression(Struct, frozen=True):
    """`spread` gives the typical size of an error, and `band` its 5% and 95% points in that unit."""

    weights: tuple[float, ...]
    spread: tuple[float, ...]
    band: tuple[float, float]

    @classmethod
    def blended(cls, parts: Sequence[Self], shares: Floats) -> Self:
        low, high = shares @ [part.band for part in parts]
        weights = shares @ [part.weights for part in parts]
        return cls(tuple(weights), tuple(shares @ [part.spread for part in parts]), (low, high))

    def limits(self, terms: Floats) -> Floats:
        """A row of the errors at the band's low end, and one of those at its high end."""
        return np.outer(self.band, terms @ self.spread)


class CrowdStage(Struct, frozen=True):
    """What was learnt for one window and one horizon."""

    window: float
    horizon: float
    volume: Regression
    mood: Regression

    @property
    def lead(self) -> float:
        """The time to the middle of the window."""
        return self.horizon + self.window / 2

    @classmethod
    def default(cls, window: float, horizon: float, half_lives: Sequence[float]) -> Self:
        """For a stream of which nothing is known: moving averages whose memory suits the lead."""
        lead = horizon + window / 2
        volume = np.zeros(len(half_lives))
        volume[first_from(half_lives, 2 * lead)] = 0.7
        volume[-1] = 0  # the longest is the reference, so its place holds the intercept
        mood = np.zeros((len(FEATURES.mood_priors) + 1) * len(half_lives) + 4 * len(FEATURES.harmonics))
        mood[first_from(half_lives, 16 * lead)] = 1
        band = (-_NORMAL_BAND, _NORMAL_BAND)
        return cls(
            window,
            horizon,
            Regression(tuple(volume.tolist()), (0.1, 0.8, 0.5), band),
            Regression(tuple(mood.tolist()), (0.03, 0.85), band),
        )


class SubjectProfile(Struct, frozen=True):
    """What is fitted for a busy subject by itself.

    Attributes:
        cycle: By hour of the week, the factors on the crowd's seasonal ones. It is empty if all are 1.
        usual: Its deseasonalised messages a second, without bursts.
        widths: The factors of its volume's band and of its mood's.
    """

    cycle: tuple[Positive, ...]
    usual: Positive
    widths: tuple[Positive, Positive] = (1.0, 1.0)


def first_from(half_lives: Sequence[float], seconds: float) -> int:
    """The index of the shortest half-life that is at least so long, or else of the longest."""
    return min(bisect_left(half_lives, seconds), len(half_lives) - 1)


def first_with(messages: float, counts: Floats, shortest: int) -> Ints:
    """Per row, the first column from `shortest` on that holds so many, or else the last."""
    enough = counts[:, shortest:] >= messages
    enough[:, -1] = True
    return np.asarray(shortest + enough.argmax(axis=1))
