"""The order of the users in a round: the model's first, so that its graph needs no renumbering, then other authors."""

from collections.abc import Sequence

import numpy as np

from slant_core.history.record import COUNT
from slant_core.history.state import State, reordered
from slant_core.numerics.arrays import Ints, positions

from ..store.replica.user_index import UserIndex

_USERS_AT_ONCE = 2000  # another thread may be waiting for the user index


class Arrangement:
    """That of the last state.

    Attributes:
        rows: The user index's, in that order.
        columns: By row of the user index, the place in that order, or -1. The last entry stands for all later rows.
        vacant: The rows that it left out, whose users have lost their state.
    """

    def __init__(self) -> None:
        self.rows = self.columns = self.vacant = self._known_rows = np.empty(0, np.int64)
        self._users: Sequence[str] = ()
        self._known: Sequence[str] = ()
        self._user_index: UserIndex | None = None

    def of(self, state: State, user_index: UserIndex, known: Sequence[str]) -> tuple[State, Ints | None]:
        """The state in that order. If users have moved, also the column that each had, or one past the end."""
        if user_index is not self._user_index or known is not self._known:
            self._known_rows = _enrolled(user_index, known)
        others = np.ones(len(state.users), bool)
        others[self._known_rows[self._known_rows < len(others)]] = False
        posted = state.records[:, COUNT] > 0
        newcomers = np.flatnonzero(others & posted)
        rows = np.append(self._known_rows, newcomers)
        users = [*known, *(state.users[row] for row in newcomers.tolist())]
        earlier_columns = None
        if user_index is not self._user_index or not np.array_equal(rows[: len(self.rows)], self.rows):
            earlier_columns = positions(users, self._users)
            earlier_columns[earlier_columns < 0] = len(self._users)
        self.rows = rows
        self.columns = np.full(rows.max(initial=-1) + 2, -1)
        self.columns[rows] = np.arange(len(rows))
        self.vacant = np.flatnonzero(others & ~posted)
        self._users = users
        self._known = known
        self._user_index = user_index
        return reordered(state, rows, users), earlier_columns

    def places(self, users: Sequence[str]) -> Ints:
        assert self._user_index is not None
        return self.columns.take(_enrolled(self._user_index, users), mode="clip")


def _enrolled(user_index: UserIndex, users: Sequence[str]) -> Ints:
    parts = (users[first : first + _USERS_AT_ONCE] for first in range(0, len(users) + 1, _USERS_AT_ONCE))
    return np.concatenate([user_index.rows(map(str.encode, part)) for part in parts])
