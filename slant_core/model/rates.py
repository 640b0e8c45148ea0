"""Seasonal rates. For a horizon h,

    λ_u(t + h) = seasonal_factor(t + h)·(floor + Σ_j weight_j·level_uj(t)) + excitation·(B·K(t))_u

A user's level at half-life j is their deseasonalised rate: their K over the seasonal exposure. Where the past was not
watched, their usual rate stands in.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from ..history.state import decays
from ..numerics.arrays import Floats, Ints
from .seasonality import Seasonality

_AMPLE_MESSAGES = 150
_LEAST_FACTOR = 0.1  # so that one message in a dead hour is no enormous level

NotNegative = Annotated[float, Meta(ge=0)]


class RateStage(Struct, frozen=True):
    """What was learnt for one horizon. `floor` is per second."""

    weights: tuple[NotNegative, ...]
    floor: NotNegative
    excitation: NotNegative


class Levels(NamedTuple):
    """By time and half-life: level = `per_count`·K + `per_usual`·the user's usual rate."""

    per_count: Floats
    per_usual: Floats


def levels_at(seasonality: Seasonality, times: Floats, begins: Floats, half_lives: Sequence[float]) -> Levels:
    exposure = np.maximum(seasonality.exposure(times, half_lives), _LEAST_FACTOR / decays(half_lives))
    return Levels(1 / exposure, seasonality.unwatched(times, begins, half_lives) / exposure)


def memories(usual: Floats, half_lives: Sequence[float]) -> Ints:
    """For each user, the longest half-life that they need, by its index. A busy user is soon missed."""
    with np.errstate(divide="ignore"):
        enough = np.searchsorted(1 / decays(half_lives), _AMPLE_MESSAGES / usual, "right") - 1
    return np.maximum(enough, 0)


def by_memory(weights: Floats) -> Floats:
    """A row of weights for each memory: those of longer half-lives go to its own."""
    return np.tril(np.tile(weights, (len(weights), 1)), -1) + np.diag(np.cumsum(weights[::-1])[::-1])
