"""The messages that arrived between two rounds, as far as the state tells of them.

It keeps each user's count, Σm, Σm² and positives. Their growth gives the exact squared error, bias and
polarity failures of any earlier forecast, at no cost to the consumer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slant_core.history.record import COUNT, LAST, POSITIVES, SQUARES, SUM
from slant_core.history.state import State
from slant_core.numerics.arrays import Floats, Ints, positions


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


class PairArrivals(NamedTuple):
    """Like `Arrivals`, with an entry per user and subject. `subject` indexes `names`."""

    arrivals: Arrivals
    subject: Ints
    names: Sequence[str]


def arrivals_between(before: State, state: State) -> Arrivals:
    """The two states hold the same users."""
    users = np.flatnonzero(state.records[:, COUNT] > before.records[:, COUNT])
    return _growth(users, before.records[users], state.records[users])[0]


def pair_arrivals_between(before: State, state: State, arrivals: Arrivals) -> PairArrivals | None:
    """Those of the users who have `arrivals`; None without subjects."""
    if state.pairs is None:
        return None
    posted = np.zeros(len(state.users), bool)
    posted[arrivals.user] = True
    pairs = state.pairs[posted[state.pairs.user]]
    old = np.zeros_like(pairs.records)
    if before.pairs is not None:
        known = before.pairs[posted[before.pairs.user]]
        subjects = positions(pairs.subjects, known.subjects)[pairs.subject]
        rows = np.where(subjects >= 0, known.rows_of(pairs.user, np.maximum(subjects, 0)), -1)
        old[rows >= 0] = known.records[rows[rows >= 0]]
    grown, entries = _growth(pairs.user, old, pairs.records)
    return PairArrivals(grown, pairs.subject[entries], pairs.subjects)


def _growth(users: Ints, old: Floats, new: Floats) -> tuple[Arrivals, Ints]:
    """The arrivals in these records, and which of them each is from."""
    # Late messages leave the time of the latest unchanged, and would be scored as if written then.
    is_newer = (new[:, LAST] > old[:, LAST]) | (old[:, COUNT] == 0)
    growth = (new - old)[:, [COUNT, SUM, SQUARES, POSITIVES]]
    order = np.argsort(new[:, LAST], kind="stable")
    entries = order[(is_newer & (growth[:, 0] > 0))[order]]
    return Arrivals(users, new[:, LAST], *growth.T).pick(entries), entries
