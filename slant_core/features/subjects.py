"""What the adaptive model reads of a subject, and of a user's history on it.

In a subject's traces each author counts for at most a few messages, so that nobody can own a small subject.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..history.pairs import Pairs
from ..history.record import COUNT, FIRST, SUM
from ..history.state import State, summed
from ..hyperparameters.serving import FEATURES
from ..numerics.arrays import Floats, Ints, Sparse
from .author_weights import WeightCap
from .crowd import CrowdTraces, leaning
from .inputs import EVERYONE, FeatureInputs, lifetime_mean

WITHIN_A_SUBJECT = WeightCap(FEATURES.subject_share, FEATURES.subject_grace)
# A kernel cannot read a group.
_MESSAGES_PER_AUTHOR = FEATURES.offset_messages
BUSIEST_LEANER = FEATURES.busiest_leaner


class SubjectTraces(NamedTuple):
    """A row per subject: S and K by half-life with the totals last, and its authors' leanings, weighted like K."""

    traces: Floats
    leanings: Floats

    def pick(self, rows: Ints) -> "SubjectTraces":
        return SubjectTraces(self.traces[rows], self.leanings[rows])


def message_weight(count: Floats) -> Floats:
    """Of each message of a pair that has so many. A kernel compiles this too."""
    weight: Floats = _MESSAGES_PER_AUTHOR / np.maximum(count, _MESSAGES_PER_AUTHOR)
    return weight


def leanings_of(records: Floats, mean: float) -> Floats:
    return leaning(records[:, SUM], records[:, COUNT], mean) * (records[:, COUNT] <= BUSIEST_LEANER)


def subjects_in(state: State, pairs: Pairs, traces: Floats, mean: float) -> SubjectTraces:
    """`traces` are those of the pairs."""
    counts = pairs.records[:, COUNT]
    adding = by_subject(pairs, message_weight(counts))
    totals = (adding @ traces.reshape(len(pairs), 2 * traces.shape[2])).reshape(-1, *traces.shape[1:])
    return SubjectTraces(totals, adding @ (counts * leanings_of(state.records, mean)[pairs.user]))


def subject_crowds(pairs: Pairs, traces: Floats, time: float, mean: float) -> CrowdTraces:
    """For each subject, what `crowd_in` would give for its messages alone."""
    sums = traces[:, 0]
    counts = traces[:, 1]
    messages = by_subject(pairs, np.ones(len(pairs))) @ counts
    author_weights = WITHIN_A_SUBJECT.author_weights(counts, messages[pairs.subject])
    weight = by_subject(pairs, author_weights)
    leanings = by_subject(pairs, author_weights * leaning(sums[:, -1], counts[:, -1], mean)) @ counts
    first = np.full(len(pairs.subjects), time)
    np.minimum.at(first, pairs.subject, pairs.records[:, FIRST])
    return CrowdTraces(np.full(len(first), time), first, messages, weight @ sums, weight @ counts, leanings)


def state_on(subject: str, state: State) -> State:
    """The state of one subject's messages alone."""
    records = np.zeros_like(state.records)
    if state.pairs is not None and subject in state.pairs.subjects:
        pairs = state.pairs[state.pairs.subject == state.pairs.subjects.index(subject)]
        records[pairs.user] = pairs.records
    return replace(summed(state.users, state.half_lives, records), time=state.time)


def offset_features(subject: SubjectTraces, crowd: Floats, mean: float, deviation: float) -> Floats:
    """How a subject's messages differ from the crowd's of the same time, who writes them, and how many they are."""
    counts = subject.traces[:, 1]
    crowd_means = mean + (crowd[:, 0] - mean * crowd[:, 1]) / (crowd[:, 1] + FEATURES.crowd_prior)
    beyond = subject.traces[:, 0] - crowd_means * counts
    averages = [beyond / (counts + prior) for prior in FEATURES.subject_priors]
    authors = [subject.leanings[:, None] / (counts[:, -1:] + prior) for prior in FEATURES.subject_priors]
    return np.hstack([*averages, *authors, deviation * counts / (counts + FEATURES.subject_priors[-1])])


def stance_features(
    pair: Floats, author: FeatureInputs, subject: SubjectTraces, mean: float, deviation: float
) -> Floats:
    """How a user's messages on the subject differ from their others. All are 0 until they have posted on it."""
    usual = lifetime_mean(author.traces, mean)[:, None]
    counts = pair[:, 1]
    averages = [(pair[:, 0] - usual * counts) / (counts + prior) for prior in FEATURES.stance_priors]
    # The general opinion already holds as much of the subject's mood as the user's messages were on it.
    devotion = counts[:, -1:] / (author.posts[:, None] + 1)
    acquaintance = counts[:, -1:] / (counts[:, -1:] + 1)
    totals = subject.traces[:, :, -1]
    mood = (totals[:, :1] - mean * totals[:, 1:]) / (totals[:, 1:] + FEATURES.subject_priors[-1])
    others = np.hstack([mood, usual - mean, np.full(usual.shape, deviation)])
    return np.hstack([*averages, devotion * others, acquaintance * others])


def subject_feature_counts(half_lives: int) -> tuple[int, int]:
    """Of the offset, and of the stance."""
    columns = half_lives + 1
    return (len(FEATURES.subject_priors) + 1) * columns + len(FEATURES.subject_priors), len(
        FEATURES.stance_priors
    ) * columns + 6


def subject_features(
    pair: Floats, author: FeatureInputs, subject: SubjectTraces, mean: float, deviation: float
) -> Floats:
    offset = offset_features(subject, author.traces[:, EVERYONE], mean, deviation)
    return np.hstack([offset, stance_features(pair, author, subject, mean, deviation)])


def by_subject(pairs: Pairs, weights: Floats) -> Sparse:
    """Times a value per pair, it gives the weighted sum per subject."""
    return sparse.csc_array(
        (weights, pairs.subject, np.arange(len(pairs) + 1)), shape=(len(pairs.subjects), len(pairs))
    )
