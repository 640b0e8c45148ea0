"""A record for each user on each subject that they have posted on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from ..data import Subjects
from ..numerics.arrays import Floats, Ints, positions
from ..numerics.caching import cached
from ..numerics.ragged import ranges
from .record import COUNT


@dataclass(frozen=True, eq=False)
class Pairs:
    """`records[i]` holds the messages by user number `user[i]` on `subjects[subject[i]]`. No pair comes twice.

    Users are numbered like the state that holds the pairs. A record of zeros is a pair without messages.
    """

    subjects: Sequence[str]
    user: Ints
    subject: Ints
    records: Floats

    @classmethod
    def empty(cls, record_width: int) -> Self:
        return cls([], np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, record_width)))

    def __len__(self) -> int:
        return len(self.user)

    def __getitem__(self, rows: np.ndarray) -> Self:
        """The list of subjects stays whole."""
        return type(self)(self.subjects, self.user[rows], self.subject[rows], self.records[rows])

    def renumbered(self, places: Ints) -> Self:
        """With user u at `places[u]`, or left out if that is -1."""
        user = places[self.user]
        moved = replace(self, user=user)
        return moved if (user >= 0).all() else moved[user >= 0]

    def in_use(self) -> Self:
        """Without the pairs and the subjects that have no message."""
        pairs = self if (used := self.records[:, COUNT] > 0).all() else self[used]
        named = np.bincount(pairs.subject, minlength=len(self.subjects)) > 0
        subjects = list(compress(self.subjects, named))
        return replace(pairs, subjects=subjects, subject=(np.cumsum(named) - 1)[pairs.subject])

    def rows_of(self, user: Ints, subject: Ints) -> Ints:
        """Where each of these pairs stands, or -1."""
        keys, rows = self._index
        wanted = _keys(user, subject)
        places = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[places] == wanted, rows[places], -1)

    def rows_by(self, users: Ints) -> tuple[Ints, Ints]:
        """The rows of these users' pairs, each user's together, and for each the place of its user in `users`."""
        keys, rows = self._index
        starts, stops = (np.searchsorted(keys[:-1], _keys(bound, np.zeros_like(bound))) for bound in (users, users + 1))
        return rows[ranges(starts, stops - starts)], np.repeat(np.arange(len(users)), stops - starts)

    @cached
    def _index(self) -> tuple[Ints, Ints]:
        """The sorted keys with the row of each, and a last entry that stands for none."""
        keys = _keys(self.user, self.subject)
        order = np.argsort(keys)
        return np.append(keys[order], -1), np.append(order, -1)

    def with_room_for(self, author: Ints, about: Subjects) -> tuple[Self, Ints]:
        """With empty records for the pairs that these messages add, and the row of each of their subjects' pairs."""
        unheard_of = np.flatnonzero(positions(about.names, self.subjects) < 0)
        used = np.intersect1d(unheard_of, about.codes).tolist()
        subjects = [*self.subjects, *(about.names[code] for code in used)] if used else self.subjects
        user = author[about.message]
        subject = positions(about.names, subjects)[about.codes]
        rows = self.rows_of(user, subject)
        new = np.flatnonzero(rows < 0)
        _, first, place = np.unique(_keys(user[new], subject[new]), return_index=True, return_inverse=True)
        rows[new] = len(self) + place
        records = np.pad(self.records, ((0, len(first)), (0, 0)))
        added = new[first]
        return type(self)(
            subjects, np.append(self.user, user[added]), np.append(self.subject, subject[added]), records
        ), rows


def _keys(user: Ints, subject: Ints) -> Ints:
    return (user.astype(np.int64) << 32) | subject
