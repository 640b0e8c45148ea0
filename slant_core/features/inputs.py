"""The three inputs of a user's forecast (own, followees' and everyone's traces), and the features made of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..history.record import COUNT, SQUARES
from ..history.state import State, faded
from ..hyperparameters.serving import FEATURES
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.sparse_products import row_range
from .author_weights import WeightCap

OWN, FOLLOWEES, EVERYONE = range(3)
# Each pair is a source and a k. It gives the average (S − mean·K)/(K + k) for every half-life and the totals.
_PRIORS_BY_SOURCE = (FEATURES.own_priors, FEATURES.others_priors, FEATURES.others_priors)
FEATURE_SOURCES = np.repeat([OWN, FOLLOWEES, EVERYONE], [len(priors) for priors in _PRIORS_BY_SOURCE])
FEATURE_PRIORS = np.concatenate(_PRIORS_BY_SOURCE)
# A kernel cannot read a group.
_LIFETIME_PRIOR = FEATURES.lifetime_prior
_NEWNESS_PRIORS = np.array([FEATURES.newness_priors])
_ACTIVITY_PRIOR = FEATURES.activity_prior
_ACTIVE_LEANING_PRIOR = FEATURES.active_leaning_prior


class FeatureInputs(NamedTuple):
    """A row per user. `traces[row, source]` is S and K for each half-life, followed by Σm and the count."""

    traces: Floats
    squares: Floats  # the user's own Σm²

    @property
    def posts(self) -> Floats:
        return self.traces[:, OWN, 1, -1]

    def pick(self, rows: Ints) -> "FeatureInputs":
        return FeatureInputs(self.traces[rows], self.squares[rows])

    def deviation(self, pooled: float) -> Floats:
        """The user's own standard deviation, shrunk towards the population's."""
        scatter = np.maximum(self.squares - self.traces[:, OWN, 0, -1] ** 2 / np.maximum(self.posts, 1), 0)
        prior = FEATURES.spread_prior
        return np.sqrt((scatter + prior * pooled**2) / (np.maximum(self.posts - 1, 0) + prior))


def own_average_count(half_lives: int) -> int:
    """The features begin with so many moving averages of the user's own messages, by prior and then half-life."""
    return len(FEATURES.own_priors) * (half_lives + 1)


def feature_count(half_lives: int, with_habits: bool) -> int:
    averages = len(FEATURE_SOURCES) * (half_lives + 1)
    return averages + (_NEWNESS_PRIORS.size + 4 * (half_lives + 1)) * with_habits


# Simulation compiles these two, so they hold only what a kernel can do too.


def features_of(traces: Floats, mean: float, deviation: float, with_habits: bool) -> Floats:
    """A row per user, in the units of the sentiments: the averages and then, if asked for, their habits."""
    rows = len(traces)
    size = traces.shape[3]
    counts = traces[:, :, 1][:, FEATURE_SOURCES]
    sums = traces[:, :, 0][:, FEATURE_SOURCES] - mean * counts
    averages = np.ascontiguousarray(sums / (counts + FEATURE_PRIORS.reshape(-1, 1)))
    flat = averages.reshape(rows, len(FEATURE_SOURCES) * size)
    if not with_habits:
        return flat
    own = traces[:, OWN, 1]
    newness = deviation * _NEWNESS_PRIORS / (_NEWNESS_PRIORS + own[:, size - 1 :])
    activity = deviation * own / (own + _ACTIVITY_PRIOR)
    strength = np.abs(averages[:, 1])
    direction = np.minimum(np.maximum(averages[:, 0], -deviation), deviation)
    leaning_when_active = averages[:, 1, size - 1 :] * own / (own + _ACTIVE_LEANING_PRIOR)
    return np.concatenate((flat, newness, activity, strength, direction, leaning_when_active), axis=1)


def lifetime_mean(traces: Floats, mean: float) -> Floats:
    return (traces[:, OWN, 0, -1] + _LIFETIME_PRIOR * mean) / (traces[:, OWN, 1, -1] + _LIFETIME_PRIOR)


class AuthorWeights(NamedTuple):
    """A state's down-weighted authors, the weight of each, and everyone's traces before any weighting."""

    down_weighted: Ints
    author_weight: Floats
    everyone: Floats

    def of(self, users: Ints) -> Floats:
        return np.append(self.author_weight, 1.0)[
            np.where(np.isin(users, self.down_weighted), np.searchsorted(self.down_weighted, users), -1)
        ]

    def weighted_total(self, traces: Floats, total: Floats) -> Floats:
        """The total of some traces per user, with each user counted by their weight."""
        return np.asarray(total - np.tensordot(1 - self.author_weight, traces[self.down_weighted], 1))


def author_weights_in(state: State, weight_cap: WeightCap) -> AuthorWeights:
    # During a flood, the stored total is out of step with a record that is read a moment later.
    if np.count_nonzero(state.records[:, COUNT]) >= state.authors:
        everyone = state.faded_total
    else:
        everyone = faded(state.everyone[None], state.half_lives, state.time)[0]
    allowed = (weight_cap.grace + weight_cap.share * everyone[1]) / (1 + weight_cap.share)
    busy = np.unique(np.flatnonzero(state.faded[:, 1] > 0.99 * allowed) // len(allowed))
    author_weight = weight_cap.author_weights(state.faded[busy, 1], everyone[1])
    return AuthorWeights(busy[author_weight < 1], author_weight[author_weight < 1], everyone)


def inputs_in(state: State, graph: Sparse, weight_cap: WeightCap) -> Callable[[slice], FeatureInputs]:
    """The inputs of a range of the state's users, at its time. The graph is numbered like the state."""
    own = state.faded
    author_weights = author_weights_in(state, weight_cap)
    crowd = author_weights.weighted_total(own, author_weights.everyone)
    capped = own
    if graph.nnz and weight_cap != WeightCap():
        capped = own / np.maximum(own[:, 1:] / weight_cap.followee_messages, 1)
        capped[author_weights.down_weighted] *= author_weights.author_weight[:, None, None]
    capped = capped.reshape(len(own), crowd.size)

    def inputs_of(part: slice) -> FeatureInputs:
        followees = (row_range(graph, part.start, part.stop) @ capped).reshape(own[part].shape)
        traces = np.stack(np.broadcast_arrays(own[part], followees, crowd), axis=1)
        return FeatureInputs(traces, state.records[part, SQUARES])

    return inputs_of


def inputs_of_stranger(state: State, weight_cap: WeightCap) -> FeatureInputs:
    """One row, for a user who has not posted and follows nobody."""
    author_weights = author_weights_in(state, weight_cap)
    traces = np.zeros((1, 3, *author_weights.everyone.shape))
    traces[0, EVERYONE] = author_weights.weighted_total(state.faded, author_weights.everyone)
    return FeatureInputs(traces, np.zeros(1))
