"""All that a forecast needs to know of the past: decaying sums per author."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ..data import Messages
from ..errors import InputError
from ..frames import brief_repr
from ..numerics.arguments import checked
from ..numerics.arrays import Floats, Ints, positions
from ..numerics.caching import cached
from .pairs import Pairs
from .record import COUNT, DEFAULT_HALF_LIVES, FIRST, LAST, POSITIVES, SQUARES, SUM, TRACES, width

_DISTORTED = 2.5  # times the lifetime rate, from which the recent one is believed


class Population(NamedTuple):
    """The sentiment of all messages, and the mean rate of an author, per second."""

    sentiment: float
    deviation: float
    positive_share: float
    rate: float


@dataclass(frozen=True, eq=False)
class State:
    """The history through `time`, from which to forecast or simulate. Build it with `of`.

    Attributes:
        users: The user ids.
        half_lives: The half-lives that are kept, in seconds.
        records: A row per user: the record that Redis holds.
        time: Unix seconds.
        everyone: The record of all messages together, even where `users` is a part of the population.
        authors: How many users have posted, likewise in the whole population.
        pairs: A record for each user on each of their subjects, or None if subjects are not kept.

    >>> state = State.of(Messages.of(["al"], [0], [0.5]), half_lives=[60], at=60)
    >>> [float(trace[0]) for trace in state.traces(60)]
    [0.25, 0.5]
    """

    users: Sequence[str]
    half_lives: tuple[float, ...]
    records: Floats
    time: float
    everyone: Floats
    authors: int
    pairs: Pairs | None = None

    __repr__ = brief_repr

    @classmethod
    @checked
    def of(cls, messages: Messages, half_lives: Iterable[float] = DEFAULT_HALF_LIVES, at: float | None = None) -> Self:
        """The state after some messages.

        Args:
            messages: Those after `at` are left out.
            half_lives: Those to keep, in seconds. A model needs `model.half_lives`.
            at: Unix seconds; by default, the time of the last message.

        Raises:
            InputError: There is neither a message nor a time, or a half-life is not positive.
        """
        if at is None and not len(messages):
            raise InputError("there are no messages, so the time of the state must be given")
        at = float(messages.time[-1] if at is None else at)
        if not math.isfinite(at):
            raise InputError(f"the time of a state must be finite, not {at}")
        return advanced(cls.empty(messages.users, tuple(half_lives)), messages.through(at), at)

    @classmethod
    def empty(cls, users: Sequence[str], half_lives: Sequence[float]) -> Self:
        """The state of these users before any message, at a time of minus infinity."""
        records = np.zeros((len(users) + 1, width(len(half_lives))))
        return cls(users, tuple(half_lives), records[:-1], -math.inf, records[-1], 0)

    def traces(self, half_life: float) -> tuple[Floats, Floats]:
        """Every user's S and K at the state's time: their decayed sum of sentiments, and count of messages.

        Raises:
            InputError: This half-life, in seconds, is not kept.
        """
        column = self._column(half_life)
        fade = np.exp(-math.log(2) / half_life * np.maximum(self.time - self.records[:, LAST], 0))
        return self.records[:, column] * fade, self.records[:, column + len(self.half_lives)] * fade

    @cached
    def faded(self) -> Floats:
        """All traces at the state's time, by user, S or K, and half-life. The undecayed totals come last."""
        return faded(self.records, self.half_lives, self.time)

    @cached
    def faded_total(self) -> Floats:
        """The sum of those over its users."""
        return np.asarray(self.faded.sum(axis=0))

    def narrowed(self, half_lives: Sequence[float]) -> Self:
        """The state with only these of its half-lives, in seconds. Any other raises InputError."""
        if tuple(half_lives) == self.half_lives:
            return self
        sums = [self._column(half_life) for half_life in half_lives]
        kept = [*range(TRACES), *sums, *(column + len(self.half_lives) for column in sums)]
        records = self.records.take(kept, axis=1)
        pairs = None if self.pairs is None else replace(self.pairs, records=self.pairs.records.take(kept, axis=1))
        return replace(self, half_lives=tuple(half_lives), records=records, everyone=self.everyone[kept], pairs=pairs)

    def among(self, users: Sequence[str]) -> Self:
        """The state of exactly these users; one who is not in it has never posted."""
        if users is self.users or users == self.users:
            return self
        pairs = None if self.pairs is None else self.pairs.renumbered(positions(self.users, users))
        if users == self.users[: len(users)]:
            return replace(self, users=users, records=self.records[: len(users)], pairs=pairs)
        place = positions(users, self.users)
        records = np.zeros((len(users), self.records.shape[1]))
        records[place >= 0] = self.records[place[place >= 0]]
        return replace(self, users=users, records=records, pairs=pairs)

    def population(self) -> Population:
        """The mean, deviation and positive share of all sentiments, and an author's mean rate per second."""
        count = float(self.everyone[COUNT])
        if count == 0:
            return Population(0.0, 0.0, 0.5, 0.0)
        mean, square, positive_share = (self.everyone[[SUM, SQUARES, POSITIVES]] / count).tolist()
        return Population(mean, math.sqrt(max(square - mean**2, 0)), positive_share, self._rate() / self.authors)

    def _rate(self) -> float:
        """Messages per second over the lifetime, unless a misdated post or a long silence has stretched that."""
        span = self.time - float(self.everyone[FIRST])
        if span <= 0:
            return 0.0
        lifetime = float(self.everyone[COUNT]) / span
        if len(self.half_lives) <= 2:
            return lifetime
        counts = self.everyone[TRACES + len(self.half_lives) :]
        rates = decays(self.half_lives)
        # The two longest half-lives tell the messages' mean age, and a young stream has not filled its traces.
        longest, second = np.argsort(rates)[:2]
        age = math.log(max(counts[longest], 1) / max(counts[second], 1)) / (rates[second] - rates[longest])
        filled = -np.expm1(-2 * age * rates) if age > 0 else 1
        # Each half-life gives a rate as of the newest message, which itself is no evidence of one.
        typical = float(np.median((counts - 1) * rates / filled))
        return typical if typical > _DISTORTED * lifetime else lifetime

    def _column(self, half_life: float) -> int:
        if half_life not in self.half_lives:
            raise InputError(f"the state keeps half-lives {self.half_lives}, not {half_life} seconds")
        return TRACES + self.half_lives.index(half_life)


AnyState = TypeVar("AnyState", bound=State)


def advanced(state: AnyState, messages: Messages, time: float) -> AnyState:
    """The state at a later time, after more messages. Their authors are numbered like its users."""
    from .jumps import apply_messages  # here, so that reading a stored state needs no compiler

    records = np.vstack([state.records, state.everyone])
    for rows in (messages.author, np.full(len(messages), -1)):
        apply_messages(records, rows, messages.time, messages.sentiment, decays(state.half_lives))
    newcomers = np.count_nonzero(records[:-1, COUNT]) - np.count_nonzero(state.records[:, COUNT])
    authors = state.authors + int(newcomers)
    pairs = state.pairs
    if (about := messages.subjects) is not None:
        pairs, rows = (Pairs.empty(records.shape[1]) if pairs is None else pairs).with_room_for(messages.author, about)
        entries = about.message
        apply_messages(
            pairs.records, rows, messages.time[entries], messages.sentiment[entries], decays(state.half_lives)
        )
    return replace(state, records=records[:-1], time=time, everyone=records[-1], authors=authors, pairs=pairs)


def with_newcomers(state: State, users: Sequence[str]) -> State:
    """The state of these users, of whom its own are the first. The others have never posted."""
    if newcomers := len(users) - len(state.users):
        return replace(state, users=users, records=np.pad(state.records, ((0, newcomers), (0, 0))))
    return replace(state, users=users)


def reordered(state: State, rows: Ints, users: Sequence[str]) -> State:
    """The state of these users, who had these rows. One whose row is past the end has never posted."""
    known = rows < len(state.users)
    records = state.records.take(rows, 0, mode="clip") if known.any() else np.zeros((len(rows), len(state.everyone)))
    records[~known] = 0
    places = np.full(len(state.users), -1)
    places[rows[known]] = np.flatnonzero(known)
    return replace(
        state, users=users, records=records, pairs=None if state.pairs is None else state.pairs.renumbered(places)
    )


def summed(users: Sequence[str], half_lives: tuple[float, ...], records: Floats, pairs: Pairs | None = None) -> State:
    """The state of a population of exactly these records, as of the newest message."""
    posted = records[records[:, COUNT] > 0]
    if not len(posted):
        return replace(State.empty(users, half_lives), pairs=pairs)
    newest = float(posted[:, LAST].max())
    everyone = posted.sum(axis=0)
    everyone[[FIRST, LAST]] = (posted[:, FIRST].min(), newest)
    everyone[TRACES:] = faded(posted, half_lives, newest)[:, :, :-1].sum(axis=0).ravel()
    return State(users, half_lives, records, newest, everyone, len(posted), pairs)


def faded(records: Floats, half_lives: Sequence[float], time: float) -> Floats:
    """See `State.faded`."""
    lives = len(half_lives)
    fade = np.exp(np.outer(np.minimum(records[:, LAST] - time, 0), decays(half_lives)))
    traces = np.empty((len(records), 2, lives + 1))
    np.multiply(records[:, TRACES:].reshape(len(records), 2, lives), fade[:, None], out=traces[:, :, :lives])
    traces[:, :, lives] = records[:, [SUM, COUNT]]
    return traces


def discounted(counts: Floats, state: State, rates: Floats, share: float) -> Floats:
    """The state's K by user and rate of decay, less this share of each user's first message."""
    if not share:
        return counts
    firsts = np.exp(np.outer(np.minimum(state.records[:, FIRST] - state.time, 0), rates))
    return np.maximum(counts - share * firsts, 0)


def decays(half_lives: Sequence[float]) -> Floats:
    return math.log(2) / np.array(half_lives, dtype=np.float64)


def merge_records(records: Floats, rows: Ints, parts: Floats, half_lives: Sequence[float]) -> None:
    """Add `parts[i]`, built from other messages, to `records[rows[i]]`. The rows must be distinct."""
    if not (both := records[rows, COUNT] > 0).any():
        records[rows] = parts
        return
    merged = parts.copy()
    old = records[rows[both]]
    new = parts[both]
    last = np.maximum(old[:, LAST], new[:, LAST])
    rates = np.tile(decays(half_lives), 2)
    for side in (old, new):
        side[:, TRACES:] *= np.exp(np.outer(side[:, LAST] - last, rates))
    total = old + new
    total[:, FIRST] = np.minimum(old[:, FIRST], new[:, FIRST])
    total[:, LAST] = last
    merged[both] = total
    records[rows] = merged


def subtract_records(total: Floats, parts: Floats, half_lives: Sequence[float]) -> Floats:
    """The record without some of those that it is the sum of. Its first and last times stay."""
    parts = parts.copy()
    rest = total.copy()
    parts[:, TRACES:] *= np.exp(np.outer(parts[:, LAST] - total[LAST], np.tile(decays(half_lives), 2)))
    rest[COUNT:] -= parts[:, COUNT:].sum(axis=0)
    counts = rest[TRACES + len(half_lives) :]
    counts[counts < 0] = 0  # by rounding
    return rest if rest[COUNT] > 0 else np.zeros_like(rest)
