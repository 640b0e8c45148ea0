"""What the forecast of the crowd reads from history."""

from typing import NamedTuple

import numpy as np

from ..history.record import FIRST
from ..history.state import State
from ..hyperparameters.serving import FEATURES
from ..numerics.arrays import Floats
from .author_weights import WeightCap
from .inputs import author_weights_in

_LEANING_PRIOR = FEATURES.leaning_prior  # a kernel cannot read a group


class CrowdTraces(NamedTuple):
    """A row per moment. Traces have a column for each half-life, and a last one without decay."""

    time: Floats
    first: Floats  # the time of the first message
    messages: Floats  # K of all messages
    sums: Floats  # S and K, with each author counted by their weight
    author_weights: Floats
    leanings: Floats  # that K, with each author's part times their leaning

    def pick(self, rows: np.ndarray | slice) -> "CrowdTraces":
        return CrowdTraces(*(column[rows] for column in self))


def leaning(total: Floats, count: Floats, mean: float) -> Floats:
    """How far an author's messages have been from the mean. A kernel compiles this too."""
    return (total - mean * count) / (count + _LEANING_PRIOR)


def crowd_in(state: State, weight_cap: WeightCap, mean: float) -> CrowdTraces:
    author_weights = author_weights_in(state, weight_cap)
    sums, counts = author_weights.weighted_total(state.faded, author_weights.everyone)
    leanings = leaning(state.faded[:, 0, -1], state.faded[:, 1, -1], mean)
    leanings[author_weights.down_weighted] *= author_weights.author_weight
    times = (state.time, state.everyone[FIRST])
    traces = (author_weights.everyone[1], sums, counts, leanings @ state.faded[:, 1])
    return CrowdTraces(*(np.array([each]) for each in (*times, *traces)))
