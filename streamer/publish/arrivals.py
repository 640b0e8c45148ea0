"""The messages that arrived between two rounds, as far as the state tells of them.

It keeps each user's count, Σm, Σm² and positives. Their growth gives the exact squared error, bias and
polarity failures of any earlier forecast, at no cost to the consumer.
"""

from typing import NamedTuple

import numpy as np

from slant_core.history.record import COUNT, LAST, POSITIVES, SQUARES, SUM
from slant_core.history.state import State
from slant_core.numerics.arrays import Floats, Ints


class Arrivals(NamedTuple):
    """An entry per user who posted, in order of `time`, which is that of her latest message."""

    user: Ints
    time: Floats
    messages: Floats
    total: Floats
    squares: Floats
    positives: Floats

    def pick(self, entries: np.ndarray) -> "Arrivals":
        return Arrivals(self.user[entries], *(column[entries] for column in self[1:]))

    def weighted(self, voices: Floats) -> "Arrivals":
        return Arrivals(self.user, self.time, *(voices * column for column in self[2:]))

    def squared_error(self, expected: Floats) -> Floats:
        return np.maximum(self.squares - 2 * expected * self.total + self.messages * expected**2, 0)


def arrivals_between(before: State, state: State) -> Arrivals:
    """The two states hold the same users."""
    users = np.flatnonzero(state.records[:, COUNT] > before.records[:, COUNT])
    old = before.records[users]
    new = state.records[users]
    # Late messages leave the time of the latest unchanged, and would be scored as if written then.
    is_newer = (new[:, LAST] > old[:, LAST]) | (old[:, COUNT] == 0)
    growth = (new - old)[:, [COUNT, SUM, SQUARES, POSITIVES]]
    order = np.argsort(new[:, LAST], kind="stable")
    return Arrivals(users, new[:, LAST], *growth.T).pick(order[is_newer[order]])
