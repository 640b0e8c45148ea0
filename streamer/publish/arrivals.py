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

    def squared_error(self, expected: Floats) -> Floats:
        return np.maximum(self.squares - 2 * expected * self.total + self.messages * expected**2, 0)


class Ledger:
    """Each user's totals at the last round. Users keep their rows from one state to the next."""

    def __init__(self) -> None:
        self._seen = np.zeros((0, 5))

    def arrivals(self, state: State) -> Arrivals:
        now = state.records[:, [LAST, COUNT, SUM, SQUARES, POSITIVES]]
        before = self._seen
        self._seen = now
        growth = now[:, 1:].copy()
        is_newer = np.ones(len(now), bool)
        growth[: len(before)] -= before[:, 1:]
        # Late messages leave the time of the latest unchanged, and would be scored as if written then.
        is_newer[: len(before)] = (now[: len(before), 0] > before[:, 0]) | (before[:, 1] == 0)
        users = np.flatnonzero(is_newer & (growth[:, 0] > 0))
        users = users[np.argsort(now[users, 0], kind="stable")]
        return Arrivals(users, now[users, 0], *growth[users].T)

    def renumber(self, rows: Ints) -> None:
        self._seen = np.pad(self._seen, ((0, 1), (0, 0)))[np.minimum(rows, len(self._seen))]
