"""What a fit is told of the messages before those that it is given."""

from typing import NamedTuple, Self

import numpy as np

from ..data import Messages
from ..numerics.arrays import Floats, Ints
from .state import State

HOUR = 3600.0


class Hourly(NamedTuple):
    """How many messages there were in each hour that had any. Hours count from 1970, and ascend."""

    hours: Ints
    counts: Floats

    @classmethod
    def of(cls, times: Floats) -> Self:
        hours, counts = np.unique((times // HOUR).astype(np.int64), return_counts=True)
        return cls(hours, counts.astype(np.float64))

    def plus(self, other: "Hourly") -> "Hourly":
        hours, place = np.unique(np.append(self.hours, other.hours), return_inverse=True)
        return Hourly(hours, np.bincount(place, np.append(self.counts, other.counts), len(hours)).astype(np.float64))


class Past(NamedTuple):
    """The state that the earlier messages left, and their counts, from which cycles are learnt."""

    state: State
    hourly: Hourly

    @classmethod
    def of(cls, messages: Messages, half_lives: tuple[float, ...]) -> Self:
        state = State.of(messages, half_lives) if len(messages) else State.empty(messages.users, half_lives)
        return cls(state, Hourly.of(messages.time))
