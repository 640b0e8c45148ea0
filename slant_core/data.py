"""The two inputs: scored messages, and who follows whom."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .errors import InputError
from .frames import Tables, Tabular, brief_repr, columns_of
from .numerics.arguments import as_ids, as_list, checked, is_missing
from .numerics.arrays import Floats, Ints, Sparse, finite, positions
from .numerics.ragged import ranges
from .numerics.times import moment, moments


@dataclass(frozen=True, eq=False)
class Subjects:
    """What each of some messages is about: message i has the distinct `codes[starts[i]:starts[i + 1]]` of `names`."""

    names: Sequence[str]
    starts: Ints
    codes: Ints

    __repr__ = brief_repr

    @classmethod
    def of(cls, values: Iterable[object]) -> Self:
        """From a subject, a list of them or None, per message."""
        lists = [_distinct_subjects(value) for value in as_list("subjects", values)]
        names, codes = _encode(list(chain.from_iterable(lists)))
        return cls(names, np.cumsum([0, *map(len, lists)]), codes)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: Any) -> Self:
        counts = self.starts[1:][rows] - self.starts[:-1][rows]
        return type(self)(self.names, np.append(0, np.cumsum(counts)), self.codes[self.entries_of(rows)])

    def entries_of(self, rows: Any) -> Ints:
        """The places in `codes` of these messages' subjects."""
        firsts = self.starts[:-1][rows]
        return ranges(firsts, self.starts[1:][rows] - firsts)

    def has(self, subject: str) -> np.ndarray:
        """Per message, whether it is about this subject."""
        code = positions([subject], self.names)[0]
        return np.bincount(self.message[self.codes == code], minlength=len(self)) > 0

    @property
    def message(self) -> Ints:
        """For each entry of `codes`, the row of its message."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def lists(self) -> list[list[str]]:
        return [[self.names[code] for code in self.codes[first:stop].tolist()] for first, stop in pairwise(self.starts)]


@dataclass(frozen=True, eq=False)
class Messages(Tabular):
    """Messages in time order. Build them with `of`, `from_frame` or `from_codes`.

    Attributes:
        users: The distinct user ids.
        author: Per message, its author's index in `users`.
        time: Per message, Unix seconds.
        sentiment: Per message, its score, on any scale.
        subjects: What each is about, or None if that is not known.

    >>> Messages.of(["bo", "al"], time=[20, 10], sentiment=[0.5, -1]).sentiment.tolist()
    [-1.0, 0.5]
    """

    users: Sequence[str]
    author: Ints
    time: Floats
    sentiment: Floats
    subjects: Subjects | None = None

    __repr__ = brief_repr

    @classmethod
    def of(
        cls, user: Iterable[object], time: ArrayLike, sentiment: ArrayLike, subjects: Iterable[object] | None = None
    ) -> Self:
        """From one user id, time and sentiment per message, in any order.

        A time is in Unix seconds, or a datetime of Python, NumPy or pandas; one without a zone is in UTC.
        `subjects` has for each message a subject, a list of them, or None. Ids and subjects become text.

        Raises:
            InputError: The lengths differ, a user is missing, or a time or a sentiment is not finite.
        """
        users, author = _encode(as_ids("user", user))
        return cls.from_codes(users, author, time, sentiment, None if subjects is None else Subjects.of(subjects))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        user: str = "user",
        time: str = "time",
        sentiment: str = "sentiment",
        subjects: str | None = None,
    ) -> Self:
        """Like `of`, from the columns with these names of a pandas, Polars or Arrow frame.

        Raises:
            InputError: As for `of`, or a column is missing.
        """
        return cls.of(**columns_of(frame, user=user, time=time, sentiment=sentiment, subjects=subjects))

    @classmethod
    @checked
    def from_codes(
        cls,
        users: Sequence[str],
        author: ArrayLike,
        time: ArrayLike,
        sentiment: ArrayLike,
        subjects: Subjects | None = None,
    ) -> Self:
        """Like `of`, from distinct user ids and, per message, an index into them.

        Raises:
            InputError: As for `of`, or an index is out of range.
        """
        _check_ids(users)
        codes = _codes("author", author, users)
        times = finite("time", moments("time", time), len(codes))
        scores = finite("sentiment", sentiment, len(codes))
        if subjects is not None and len(subjects) != len(codes):
            raise InputError(f"subjects are given for {len(subjects)} messages, not for all {len(codes)}")
        order = np.argsort(times, kind="stable")
        # Ties get a fixed order too, so that the order of the input never shows, even in rounding.
        same = np.diff(times[order]) == 0
        if same.any():
            tied = np.append(same, False) | np.append(False, same)
            rows = order[tied]
            about = () if subjects is None else (np.bincount(subjects.message, subjects.codes + 1, len(codes))[rows],)
            order[tied] = rows[np.lexsort((*about, scores[rows], codes[rows], times[rows]))]
        return cls(users, codes, times, scores, subjects)[order]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> Self:
        """The messages picked by a slice or a mask; the list of users stays whole."""
        subjects = None if self.subjects is None else self.subjects[rows]
        return type(self)(self.users, self.author[rows], self.time[rows], self.sentiment[rows], subjects)

    def before(self, time: float) -> Self:
        """The messages strictly before this time, in Unix seconds."""
        return self[: np.searchsorted(self.time, moment("time", time), "left")]

    def through(self, time: float) -> Self:
        """The messages before or at this time, in Unix seconds."""
        return self[: np.searchsorted(self.time, moment("time", time), "right")]

    def among(self, users: Sequence[str]) -> Self:
        """The messages of these users, with authors numbered by this list."""
        if self.users is users or self.users == users[: len(self.users)]:
            return replace(self, users=users)
        author = positions(self.users, users)[self.author]
        return replace(self, users=users, author=author)[author >= 0]

    def _tables(self) -> Tables:
        columns = {"user": np.array(self.users, object)[self.author], "time": self.time, "sentiment": self.sentiment}
        return {"messages": lambda: columns | ({} if self.subjects is None else {"subjects": self.subjects.lists()})}


@dataclass(frozen=True, eq=False)
class Follows:
    """Edge i says that `users[followee[i]]` influences `users[follower[i]]`.

    Repeated edges count once, and following oneself has no effect. `since` and `until`, given together, say for
    each edge when it was made and when it ended, in Unix seconds; infinities stand for always.

    Raises:
        InputError: The lengths differ, or an index is out of range.

    >>> Follows.of(["al"], ["bo"]).matrix(["al", "bo"]).toarray().tolist()
    [[0.0, 1.0], [0.0, 0.0]]
    """

    users: Sequence[str]
    follower: Ints
    followee: Ints
    since: Floats | None = None
    until: Floats | None = None

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        _check_ids(self.users)
        for side in ("follower", "followee"):
            object.__setattr__(self, side, _codes(side, getattr(self, side), self.users))
        if len(self.follower) != len(self.followee):
            raise InputError(f"{len(self.follower)} followers are paired with {len(self.followee)} followees")
        if self.since is None and self.until is None:
            return
        for side in ("since", "until"):
            times = moments(side, getattr(self, side))
            if times.shape != self.follower.shape or np.isnan(times).any():
                raise InputError("since and until must both have a time for each edge")
            object.__setattr__(self, side, times)

    @classmethod
    def of(cls, follower: Iterable[object], followee: Iterable[object]) -> Self:
        """From the two ids of each edge. Ids become text.

        Raises:
            InputError: The lengths differ, or an id is missing.
        """
        followers = as_ids("follower", follower)
        users, codes = _encode(followers + as_ids("followee", followee))
        return cls(users, codes[: len(followers)], codes[len(followers) :])

    @classmethod
    def from_frame(cls, frame: Any, *, follower: str = "follower", followee: str = "followee") -> Self:
        """Like `of`, from the columns with these names of a pandas, Polars or Arrow frame.

        Raises:
            InputError: As for `of`, or a column is missing.
        """
        return cls.of(**columns_of(frame, follower=follower, followee=followee))

    def known_before(self, time: float) -> Self:
        """The graph without what happened to it at or after this time, in Unix seconds."""
        time = moment("time", time)
        if self.since is None or self.until is None:
            return self
        made = self.since < time
        until = np.where(self.until < time, self.until, np.inf)
        known = type(self)(self.users, self.follower[made], self.followee[made], self.since[made], until[made])
        unheard_of = np.setdiff1d([self.follower[~made], self.followee[~made]], [known.follower, known.followee])
        return known.without(self.users[user] for user in unheard_of.tolist())

    def without(self, users: Iterable[str]) -> Self:
        """The graph with these users, and every edge that touches them, taken out."""
        if not (gone := set(as_ids("users", users))):
            return self
        stays = np.array([user not in gone for user in self.users], bool)
        place = np.cumsum(stays) - 1
        edges = stays[self.follower] & stays[self.followee]
        dates = (None if side is None else side[edges] for side in (self.since, self.until))
        kept = [user for user in self.users if user not in gone]
        return type(self)(kept, place[self.follower[edges]], place[self.followee[edges]], *dates)

    def matrix(self, users: Sequence[str]) -> Sparse:
        """Sparse, with 1 at [u, v] where u follows v and has not ceased to, numbered by this list of users."""
        place = positions(self.users, users).astype(np.int32)
        rows = place[self.follower]
        columns = place[self.followee]
        keep = (rows != columns) & (rows >= 0) & (columns >= 0)
        if self.until is not None:
            keep &= self.until == np.inf
        marks = np.ones(keep.sum(), dtype=bool)
        graph = sparse.csr_array((marks, (rows[keep], columns[keep])), shape=(len(users), len(users)))
        return graph.astype(np.float64)


def _distinct_subjects(value: object) -> list[str]:
    if type(value) is str:
        return [value] if value else []
    value = value.tolist() if isinstance(value, np.ndarray) and not value.ndim else value
    several = value if isinstance(value, list | tuple | set | frozenset | np.ndarray) else [value]
    return sorted({str(each) for each in several if not is_missing(each)} - {""})


def _check_ids(users: Sequence[str]) -> None:
    if not isinstance(users, Sized):
        raise InputError(f"users must be a list, not {type(users).__name__}")
    if set(map(type, users)) - {str}:
        as_ids("users", users)


def _encode(names: list[str]) -> tuple[list[str], Ints]:
    users = sorted(set(names))
    return users, positions(names, users)


def _codes(name: str, values: ArrayLike, users: Sequence[str]) -> Ints:
    is_whole = isinstance(values, np.ndarray) and values.dtype.kind in "iu"
    codes = np.asarray(values) if is_whole else finite(name, values)
    if codes.ndim != 1 or ((codes < 0) | (codes >= len(users))).any() or not (is_whole or (codes % 1 == 0).all()):
        raise InputError(f"{name} must be a flat list of indices into the {len(users)} users")
    return codes.astype(np.int64, copy=False)
