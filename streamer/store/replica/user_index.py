"""The numbers of the users, subjects and pairs whose records are read."""

import threading
from collections.abc import Iterable, Sequence
from itertools import count, repeat

import numpy as np

from slant_core.history.pairs import Pairs
from slant_core.numerics.arrays import Floats, Ints, with_room

from ..decoding import decode_name
from ..keys import PAIR_MARK


class _NameIndex:
    """Of names in UTF-8, in order of appearance. Several threads may add to it."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[bytes, int] = {}
        self._lock = threading.Lock()

    def __call__(self, fields: Sequence[bytes]) -> Ints:
        numbers = _looked_up(self._numbers, fields)
        with self._lock:
            for place in np.flatnonzero(numbers < 0).tolist():
                numbers[place] = number = self._numbers.setdefault(fields[place], len(self.names))
                if number == len(self.names):
                    self.names.append(decode_name(fields[place]))
        return numbers


class UserIndex:
    """Numbers users, subjects and pairs in order of appearance, so that each keeps its row."""

    def __init__(self) -> None:
        self._users = _NameIndex()
        self._subjects = _NameIndex()
        self._pairs: dict[bytes, int] = {}
        self._sides = np.empty((0, 2), np.int64)  # each pair's user and subject
        self._indexed = Pairs.empty(0)  # the earlier pairs, which can be found without a search

    @property
    def users(self) -> list[str]:
        return self._users.names

    @property
    def pair_users(self) -> Ints:
        """By pair, the row of its user."""
        return self._sides[: len(self._pairs), 0]

    def rows(self, fields: Iterable[bytes]) -> Ints:
        """Of users."""
        return self._users(list(fields))

    def names(self, rows: Ints) -> list[str]:
        return list(map(self.users.__getitem__, rows.tolist()))

    def pair_rows(self, fields: Sequence[bytes]) -> Ints:
        """For distinct fields of either kind; a user's gets -1."""
        rows = _looked_up(self._pairs, fields)
        if new := [place for place in np.flatnonzero(rows < 0).tolist() if PAIR_MARK in fields[place]]:
            added = [fields[place] for place in new]
            rows[new] = len(self._pairs) + np.arange(len(new))
            self._pairs.update(zip(added, count(len(self._pairs))))
            sides = [side for field in added for side in field.split(PAIR_MARK, 1)]
            self._sides = with_room(self._sides, len(self._pairs))
            self._sides[rows[new]] = np.column_stack([self._users(sides[::2]), self._subjects(sides[1::2])])
        return rows

    def pairs(self, rows: Ints, records: Floats) -> Pairs:
        """Those of these rows, with only their own subjects."""
        codes = self._sides[rows, 1]
        named = np.bincount(codes) > 0
        subjects = [self._subjects.names[code] for code in np.flatnonzero(named).tolist()]
        return Pairs(subjects, self._sides[rows, 0], (np.cumsum(named) - 1)[codes], records)

    def pairs_by(self, users: Ints) -> Ints:
        """The rows of all these users' pairs."""
        if len(self._pairs) - len(self._indexed) > len(self._indexed) // 8:
            user, subject = self._sides[: len(self._pairs)].T
            self._indexed = Pairs((), user, subject, np.empty(0))
        later = np.flatnonzero(np.isin(self.pair_users[len(self._indexed) :], users))
        return np.append(self._indexed.rows_by(users)[0], len(self._indexed) + later)


def _looked_up(numbers: dict[bytes, int], fields: Sequence[bytes]) -> Ints:
    return np.fromiter(map(numbers.get, fields, repeat(-1)), np.int64, len(fields))
