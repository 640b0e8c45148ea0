"""The two inputs: scored messages, and who follows whom."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .errors import InputError
from .numerics.arrays import Floats, Ints, Sparse, finite, positions


@dataclass(frozen=True, eq=False)
class Messages:
    """Messages in time order; `users[author[i]]` wrote message i. Build them with `of` or `from_codes`.

    >>> Messages.of(["bo", "al"], time=[20, 10], sentiment=[0.5, -1]).sentiment.tolist()
    [-1.0, 0.5]
    """

    users: Sequence[str]
    author: Ints
    time: Floats
    sentiment: Floats

    @classmethod
    def of(cls, user: Iterable[object], time: ArrayLike, sentiment: ArrayLike) -> Self:
        """From one user id, time in seconds and sentiment per message, in any order."""
        users, author = _encode(user)
        return cls.from_codes(users, author, time, sentiment)

    @classmethod
    def from_codes(cls, users: Sequence[str], author: ArrayLike, time: ArrayLike, sentiment: ArrayLike) -> Self:
        """From distinct user ids and, per message, an index into them."""
        codes = _codes("author", author, users)
        times = finite("time", time, len(codes))
        scores = finite("sentiment", sentiment, len(codes))
        order = np.argsort(times, kind="stable")
        # Ties get a fixed order too, so that the order of the input never shows, even in rounding.
        same = np.diff(times[order]) == 0
        if same.any():
            tied = np.append(same, False) | np.append(False, same)
            rows = order[tied]
            order[tied] = rows[np.lexsort((scores[rows], codes[rows], times[rows]))]
        return cls(users, codes[order], times[order], scores[order])

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Self:
        """The messages picked by a slice or a mask; the list of users stays whole."""
        return type(self)(self.users, self.author[rows], self.time[rows], self.sentiment[rows])

    def before(self, time: float) -> Self:
        return self[: np.searchsorted(self.time, time, "left")]

    def through(self, time: float) -> Self:
        return self[: np.searchsorted(self.time, time, "right")]

    def among(self, users: Sequence[str]) -> Self:
        """The messages of these users, with authors numbered by this list."""
        if self.users == users[: len(self.users)]:
            return type(self)(users, self.author, self.time, self.sentiment)
        author = positions(self.users, users)[self.author]
        known = author >= 0
        return type(self)(users, author[known], self.time[known], self.sentiment[known])


@dataclass(frozen=True, eq=False)
class Follows:
    """Edge i says that `users[followee[i]]` influences `users[follower[i]]`.

    Repeated edges count once, and following oneself has no effect.
    """

    users: Sequence[str]
    follower: Ints
    followee: Ints

    def __post_init__(self) -> None:
        for side in ("follower", "followee"):
            object.__setattr__(self, side, _codes(side, getattr(self, side), self.users))
        if len(self.follower) != len(self.followee):
            raise InputError(f"{len(self.follower)} followers are paired with {len(self.followee)} followees")

    @classmethod
    def of(cls, follower: Iterable[object], followee: Iterable[object]) -> Self:
        followers = list(follower)
        users, codes = _encode([*followers, *followee])
        return cls(users, codes[: len(followers)], codes[len(followers) :])

    def matrix(self, users: Sequence[str]) -> Sparse:
        """Sparse, with 1 at [u, v] where u follows v, numbered by this list of users."""
        place = positions(self.users, users).astype(np.int32)
        rows = place[self.follower]
        columns = place[self.followee]
        keep = (rows != columns) & (rows >= 0) & (columns >= 0)
        marks = np.ones(keep.sum(), dtype=bool)
        graph = sparse.csr_array((marks, (rows[keep], columns[keep])), shape=(len(users), len(users)))
        return graph.astype(np.float64)


def _encode(ids: Iterable[object]) -> tuple[list[str], Ints]:
    names = [str(name) for name in ids]
    users = sorted(set(names))
    return users, positions(names, users)


def _codes(name: str, values: ArrayLike, users: Sequence[str]) -> Ints:
    codes = np.asarray(values, dtype=np.int64)
    if codes.ndim != 1 or ((codes < 0) | (codes >= len(users))).any():
        raise InputError(f"{name} must be a flat list of indices into the {len(users)} users")
    return codes
