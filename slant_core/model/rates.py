"""Seasonal rates. For a horizon h,

    λ_u(t + h) = seasonal_factor(t + h)·(floor + Σ_j weight_j·level_uj(t)) + excitation·(B·K(t))_u

A user's level at half-life j is their deseasonalised rate: their K over the seasonal exposure. Where the past was not
watched, their usual rate stands in. An author's first message is discounted, since in many streams most never post
again, and weights that suit those would be far too low for the regulars.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from ..history.state import decays
from ..hyperparameters.serving import FEATURES, Share
from ..numerics.arrays import Floats, Ints
from .seasonality import Seasonality

NotNegative = Annotated[float, Meta(ge=0)]


class RateStage(Struct, frozen=True):
    """What was learnt for one horizon. `floor` is per second."""

    weights: tuple[NotNegative, ...]
    floor: NotNegative
    excitation: NotNegative


class Discount(Struct, frozen=True):
    """The share of an author's first message that does not count, and what that takes off their usual rate."""

    share: Share = 0.0
    rate: NotNegative = 0.0

    def of_usual(self, usual: Floats) -> Floats:
        return np.maximum(usual - self.rate, 0)


class Levels(NamedTuple):
    """By time and half-life: level = `per_count`·K + `per_usual`·the user's usual rate."""

    per_count: Floats
    per_usual: Floats


def levels_at(seasonality: Seasonality, times: Floats, begins: Floats, half_lives: Sequence[float]) -> Levels:
    exposure = np.maximum(seasonality.exposure(times, half_lives), FEATURES.least_seasonal_factor / decays(half_lives))
    return Levels(1 / exposure, seasonality.unwatched(times, begins, half_lives) / exposure)


def memories(usual: Floats, half_lives: Sequence[float]) -> Ints:
    """For each user, the longest half-life that they need, by its index. A busy user is soon missed."""
    with np.errstate(divide="ignore"):
        enough = np.searchsorted(1 / decays(half_lives), FEATURES.rate_messages / usual, "right") - 1
    return np.maximum(enough, 0)


def by_memory(weights: Floats) -> Floats:
    """A row of weights for each memory: those of longer half-lives go to its own."""
    return np.tril(np.tile(weights, (len(weights), 1)), -1) + np.diag(np.cumsum(weights[::-1])[::-1])
