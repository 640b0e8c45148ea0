"""Sliding windows of message time: what was forecast of each at its start, and what was written in it.

Several start within one's length, so that the latest has always just ended. They give the present surprises.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from ..events.expectations import VOLUME, Expectations
from ..events.records import CROWD as CROWD
from ..features.author_weights import WeightCap
from ..features.inputs import author_weights_in
from ..features.subjects import WITHIN_A_SUBJECT
from ..history.state import State, faded
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, positions
from .arrivals import Arrivals

_MOST_SUBJECTS = 500

# The columns of a window's sums. The last two count each message by its author's weight.
MESSAGES, SENTIMENT, SQUARED_WEIGHTS, WEIGHTED_MESSAGES, WEIGHTED_SENTIMENT = range(5)


class Entries(NamedTuple):
    """One for each message as a part of the crowd, and one for each of its subjects."""

    names: Sequence[str]
    subject: Ints
    time: Floats
    terms: Floats  # what each adds to a window's sums

    @classmethod
    def of(cls, arrivals: Arrivals, state: State) -> Self:
        """The state is the one after the arrivals."""
        messages = arrivals.messages
        names = [CROWD]
        rows = np.arange(len(messages))
        subject = np.zeros(len(messages), np.int64)
        author_weights = lenient_weights(state, messages.author)
        if (about := messages.subjects) is not None and state.pairs is not None:
            codes = positions(about.names, state.pairs.subjects)[about.codes]
            names += about.names
            rows = np.append(rows, about.message)
            subject = np.append(subject, 1 + about.codes)
            author_weights = np.append(author_weights, _weights_on(codes, messages.author[about.message], state))
        weights = arrivals.weights[rows]
        sentiment = messages.sentiment[rows]
        factors = [np.ones(len(rows)), sentiment, weights, author_weights, author_weights * sentiment]
        return cls(names, subject, messages.time[rows], weights[:, None] * np.column_stack(factors))


class CrowdWindow(Struct):
    """The arrays have a row for each of the `subjects`, of which the first is the crowd.

    Attributes:
        expected: With the columns of `Expectations`.
        sums: Of the sampled messages.
        unseen: For how many of its seconds messages may have arrived that were not sampled from.
    """

    start: float
    length: float
    subjects: list[str]
    expected: Floats
    sums: Floats
    unseen: float = 0.0

    @classmethod
    def forecast(cls, model: Model, state: State, start: float, length: float, listed: Collection[str]) -> Self:
        """For the crowd, the busiest subjects, and those that are listed."""
        expectations = Expectations.forecast(model, state, start, length)
        expected = expectations.values[0, :-1]
        is_wanted = positions(expectations.subjects, [CROWD, *listed]) >= 0
        others = 1 + np.lexsort((-expected[1:, VOLUME], ~is_wanted[1:]))[: _MOST_SUBJECTS + len(listed)]
        rows = [0, *others.tolist()]
        subjects = [expectations.subjects[row] for row in rows]
        return cls(start, length, subjects, expected[rows], np.zeros((len(rows), WEIGHTED_SENTIMENT + 1)))

    @property
    def end(self) -> float:
        return self.start + self.length

    def has_ended(self, time: float) -> bool:
        return math.nextafter(time, math.inf) >= self.end

    def add(self, entries: Entries) -> None:
        if len(inside := np.flatnonzero((entries.time >= self.start) & (entries.time < self.end))):
            rows = positions(entries.names, self.subjects)[entries.subject[inside]]
            np.add.at(self.sums, rows[rows >= 0], entries.terms[inside[rows >= 0]])

    def miss(self, since: float, until: float) -> None:
        self.unseen += max(min(until, self.end) - max(since, self.start), 0)

    def on(self, subjects: Collection[str]) -> "CrowdWindow":
        """Without any other subject."""
        rows = [row for row, name in enumerate(self.subjects) if name == CROWD or name in subjects]
        names = [self.subjects[row] for row in rows]
        return CrowdWindow(self.start, self.length, names, self.expected[rows], self.sums[rows], self.unseen)


def lenient_weights(state: State, authors: Ints) -> Floats:
    """How much each of these authors' messages counts in a judgement: less only in a flood."""
    return (
        author_weights_in(state, WeightCap.among(state.authors).lenient()).of(authors) if len(authors) else np.empty(0)
    )


def _weights_on(subjects: Ints, authors: Ints, state: State) -> Floats:
    """Of each author, within the subject beside them."""
    assert state.pairs is not None
    pairs = state.pairs[np.isin(state.pairs.subject, subjects)]
    counts = faded(pairs.records, state.half_lives, state.time)[:, 1]
    totals = np.zeros((len(pairs.subjects), counts.shape[1]))
    np.add.at(totals, pairs.subject, counts)
    rows = pairs.rows_of(authors, subjects)
    weights = np.ones(len(rows))  # a pair may have expired since
    weights[rows >= 0] = WITHIN_A_SUBJECT.author_weights(counts[rows[rows >= 0]], totals[subjects[rows >= 0]])
    return weights
