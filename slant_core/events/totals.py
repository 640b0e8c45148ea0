"""What was written in one window, by subject."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..data import Messages
from ..features.author_weights import WeightCap, author_weight, excess
from ..numerics.arrays import Floats, Ints, positions
from .sample import Sample

# The exact number of messages and sum of sentiments, by subject, in the window with this start; or None if unknown.
ExactTotals = Callable[[float, Sequence[str]], Floats | None]


class Entries(NamedTuple):
    """One for each message as a part of the crowd, and one for each of its subjects, by subject and then by time.

    Attributes:
        row: Of the subject.
        weights: For how many messages each stands.
        mood_weights: The same, but less for an author who floods the subject in this window.
    """

    row: Ints
    messages: Messages
    weights: Floats
    mood_weights: Floats

    def of_row(self, row: int) -> slice:
        return slice(*np.searchsorted(self.row, [row, row + 1]))


class Totals(NamedTuple):
    """The arrays have an entry for each of the `subjects`, of which the first is the crowd.

    Attributes:
        mood: NaN without messages.
        variance: Of the sentiments.
        counted: The number of messages, with an author who floods counted for less.
        effective: The number of equal messages whose mean would be as steady as the mood.
        dispersion: How many times as much the volume varies for being estimated from a sample.
    """

    subjects: list[str]
    entries: Entries
    authors: Ints
    volume: Floats
    mood: Floats
    variance: Floats
    counted: Floats
    effective: Floats
    dispersion: Floats

    @classmethod
    def of(cls, sample: Sample, subjects: list[str], exact: Floats | None = None) -> Self:
        """`subjects` lists all of the sample's, or none but the crowd. Exact totals take the place of its own."""
        entries, authors = _entries(sample, subjects)
        row, messages, weights, mood_weights = entries

        def total(terms: Floats) -> Floats:
            return np.asarray(np.bincount(row, terms, len(subjects)), np.float64)

        volume = total(weights)
        counted = total(mood_weights)
        mood = ratio(total(mood_weights * messages.sentiment), counted, 0)
        variance = ratio(total(mood_weights * (messages.sentiment - mood[row]) ** 2), counted, 0)
        effective = ratio(counted**2, total(mood_weights**2), 0)
        dispersion = ratio(total(weights**2), volume, 1)
        if exact is not None:
            # Only the sample tells who wrote them, and so what it changes that an author who floods counts for less.
            mood += ratio(exact[:, 1], exact[:, 0], 0) - ratio(total(weights * messages.sentiment), volume, 0)
            effective = exact[:, 0] * ratio(effective * dispersion, volume, 1)
            counted = exact[:, 0] * ratio(counted, volume, 1)
            volume = exact[:, 0]
            dispersion = np.ones(len(subjects))
        mood[volume == 0] = np.nan
        return cls(subjects, entries, authors, volume, mood, variance, counted, effective, dispersion)

    def running_moods(self) -> tuple[Ints, Floats, Floats]:
        """At each time that a subject had a message: its row, its mood so far, and of how many messages that is."""
        row, messages, _, weights = self.entries
        sums = np.cumsum([weights, weights * messages.sentiment, weights**2], axis=1)
        sums -= np.pad(sums, ((0, 0), (1, 0)))[:, np.searchsorted(row, row)]
        is_last = (np.diff(row, append=-1) != 0) | (np.diff(messages.time, append=np.inf) != 0)
        counted, sentiment, squares = sums[:, is_last]
        return row[is_last], ratio(sentiment, counted, 0), ratio(counted**2, squares, 0)


def ratio(part: Floats, whole: Floats, default: float) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.full(np.shape(whole), float(default)), where=whole > 0))


def author_weights(groups: Ints, authors: Ints, weights: Floats, size: int) -> tuple[Floats, Ints]:
    """Each message's, from its author's share of its group; and how many authors each of the groups has."""
    keys, pair, sampled = np.unique((groups << 32) | authors, return_inverse=True, return_counts=True)
    group = keys >> 32
    # Only an author's further messages in a sample are evidence that they wrote more than one.
    own = 1 + np.bincount(pair, weights) * (sampled - 1) / sampled
    counts = np.bincount(group, minlength=size)
    populations, population = np.unique(counts, return_inverse=True)
    share, grace, _ = np.array([WeightCap.among(each).lenient() for each in populations.tolist()])[population[group]].T
    return author_weight(excess(own, np.bincount(groups, weights, size)[group], share, grace))[pair], counts


def _entries(sample: Sample, subjects: list[str]) -> tuple[Entries, Ints]:
    """With each subject's number of authors."""
    messages = sample.messages
    row = np.zeros(len(sample), np.int64)
    message = np.arange(len(sample))
    if (about := messages.subjects) is not None and len(subjects) > 1:
        rows = positions(about.names, subjects)[about.codes]
        order = np.argsort(rows, kind="stable")
        row = np.append(row, rows[order])
        message = np.append(message, about.message[order])
    picked = Messages((), messages.author[message], messages.time[message], messages.sentiment[message])
    weights = sample.weights[message]
    factors, authors = author_weights(row, picked.author, weights, len(subjects))
    return Entries(row, picked, weights, weights * factors), authors
