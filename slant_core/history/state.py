"""All that a forecast needs to know of the past: decaying sums per author."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..data import Messages
from ..errors import InputError
from ..numerics.arrays import Floats, Ints, positions, positive
from .record import COUNT, DEFAULT_HALF_LIVES, FIRST, LAST, POSITIVES, SQUARES, SUM, TRACES, width


class Population(NamedTuple):
    """The sentiment of all messages, and the mean rate of an author since the first of them."""

    sentiment: float
    deviation: float
    positive_share: float
    rate: float


@dataclass(frozen=True, eq=False)
class State:
    """The history through `time`, as one record per user (see `slant_core.records`). Build it with `of`.

    `everyone` is the record of all messages together, from `authors` users. Both describe the whole
    population, even where `users` is a part of it.
    """

    users: Sequence[str]
    half_lives: tuple[float, ...]
    records: Floats
    time: float
    everyone: Floats
    authors: int

    @classmethod
    def of(cls, messages: Messages, half_lives: Iterable[float] = DEFAULT_HALF_LIVES, at: float | None = None) -> Self:
        """The state at `at`, by default the time of the last message. It includes messages at that time."""
        from .jumps import apply_messages  # here, so that reading a stored state needs no compiler

        if at is None and not len(messages):
            raise InputError("there are no messages, so the time of the state must be given")
        at = float(messages.time[-1] if at is None else at)
        if not math.isfinite(at):
            raise InputError(f"the time of a state must be finite, not {at}")
        bank = tuple(positive("a half-life", half_life) for half_life in half_lives)
        past = messages.through(at)
        records = np.zeros((len(messages.users) + 1, width(len(bank))))
        for rows in (past.author, np.full(len(past), -1)):
            apply_messages(records, rows, past.time, past.sentiment, decays(bank))
        return cls(messages.users, bank, records[:-1], at, records[-1], len(np.unique(past.author)))

    def traces(self, half_life: float) -> tuple[Floats, Floats]:
        """S and K of every user at the state's time."""
        if half_life not in self.half_lives:
            raise InputError(f"the state keeps half-lives {self.half_lives}, not {half_life} seconds")
        column = TRACES + self.half_lives.index(half_life)
        fade = np.exp(-math.log(2) / half_life * np.maximum(self.time - self.records[:, LAST], 0))
        return self.records[:, column] * fade, self.records[:, column + len(self.half_lives)] * fade

    def among(self, users: Sequence[str]) -> Self:
        """The state of exactly these users; one who is not in it has never posted."""
        if users == self.users:
            return self
        if users == self.users[: len(users)]:
            return replace(self, users=users, records=self.records[: len(users)])
        place = positions(users, self.users)
        records = np.zeros((len(users), self.records.shape[1]))
        records[place >= 0] = self.records[place[place >= 0]]
        return replace(self, users=users, records=records)

    def population(self) -> Population:
        count = float(self.everyone[COUNT])
        span = self.time - float(self.everyone[FIRST])
        if count == 0:
            return Population(0.0, 0.0, 0.5, 0.0)
        mean, square, positive_share = (self.everyone[[SUM, SQUARES, POSITIVES]] / count).tolist()
        rate = count / (self.authors * span) if span > 0 else 0.0
        return Population(mean, math.sqrt(max(square - mean**2, 0)), positive_share, rate)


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
