"""The numbers of the users, subjects and pairs whose records are read."""

from collections.abc import Iterable, Sequence
from itertools import compress, count, repeat
from typing import Self

import numpy as np

from slant_core.history.pairs import Pairs
from slant_core.numerics.arrays import Floats, Ints, positions

from .keys import PAIR_MARK


class _Numbering:
    """Of names in UTF-8, in order of appearance."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names = list(names)
        self._numbers = {name.encode(): number for number, name in enumerate(names)}

    def __call__(self, fields: Sequence[bytes]) -> Ints:
        numbers = _looked_up(self._numbers, fields)
        for place in np.flatnonzero(numbers < 0).tolist():
            numbers[place] = number = self._numbers.setdefault(fields[place], len(self.names))
            if number == len(self.names):
                self.names.append(fields[place].decode())
        return numbers


class Roster:
    """Numbers users, subjects and pairs in order of appearance, so that each keeps its row from round to round."""

    def __init__(self, users: Sequence[str] = ()) -> None:
        self._users = _Numbering(users)
        self._subjects = _Numbering()
        self._pairs: dict[bytes, int] = {}
        self._sides = [np.empty((2, 0), np.int64)]  # each pair's user and subject, in blocks

    @property
    def users(self) -> list[str]:
        return self._users.names

    def reordered(self, users: Sequence[str]) -> Self:
        """Of these users alone. Unlike a new roster, it keeps the subjects' numbers and need not learn pairs again."""
        roster = type(self)(users)
        roster._subjects = self._subjects
        if self._pairs:
            user, subject = np.hstack(self._sides)
            user = positions(self.users, users)[user]
            roster._keep(self._pairs, np.stack([user, subject]), user >= 0)
        return roster

    def rows(self, fields: Iterable[bytes]) -> Ints:
        """Of users."""
        return self._users(list(fields))

    def pair_rows(self, fields: Sequence[bytes]) -> Ints:
        """For distinct fields of either kind; a user's gets -1."""
        rows = _looked_up(self._pairs, fields)
        if new := [place for place in np.flatnonzero(rows < 0).tolist() if PAIR_MARK in fields[place]]:
            added = [fields[place] for place in new]
            rows[new] = len(self._pairs) + np.arange(len(new))
            self._pairs.update(zip(added, count(len(self._pairs))))
            sides = PAIR_MARK.join(added).split(PAIR_MARK)
            self._sides.append(np.stack([self._users(sides[::2]), self._subjects(sides[1::2])]))
        return rows

    def count_pairs(self) -> int:
        return len(self._pairs)

    def pairs(self, records: Floats, present: np.ndarray) -> Pairs:
        """Those that are present, given a row for each. The others' numbers are freed once they are the most."""
        sides = np.hstack(self._sides)
        self._sides = [sides]
        if 2 * present.sum() < len(present):
            self._keep(self._pairs, sides, present)
        pairs = Pairs(self._subjects.names[:], sides[0], sides[1], records)
        return pairs if present.all() else pairs[present]

    def _keep(self, fields: Iterable[bytes], sides: Ints, kept: np.ndarray) -> None:
        self._pairs = dict(zip(compress(fields, kept.tolist()), count()))
        self._sides = [sides[:, kept]]


def _looked_up(numbers: dict[bytes, int], fields: Sequence[bytes]) -> Ints:
    return np.fromiter(map(numbers.get, fields, repeat(-1)), np.int64, len(fields))
