"""The three sources that a user hears (her own, her followees', everyone's), and the features made of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..history.record import COUNT, SQUARES, SUM
from ..numerics.arrays import Floats, Sparse
from ..numerics.sparse_products import row_range

if TYPE_CHECKING:
    from ..history.state import State

OWN, FOLLOWEES, EVERYONE = range(3)
# Each pair is a source and a k. It gives the feature (S − mean·K)/(K + k) for every half-life and the totals.
FEATURE_SOURCES = np.array([OWN, OWN, OWN, OWN, FOLLOWEES, FOLLOWEES, EVERYONE, EVERYONE])
FEATURE_PRIORS = np.array([0.1, 1, 5, 25, 1, 10, 1, 10])
LIFETIME_PRIOR = 1.0
_SPREAD_PRIOR = 5.0


class Heard(NamedTuple):
    """A row per listener. `traces[row, source]` is S and K for each half-life, followed by Σm and the count."""

    traces: Floats
    squares: Floats  # her own Σm²

    @property
    def posts(self) -> Floats:
        return self.traces[:, OWN, 1, -1]

    def features(self, mean: float) -> Floats:
        sums, counts = (self.traces[:, FEATURE_SOURCES, part] for part in range(2))
        features = (sums - mean * counts) / (counts + FEATURE_PRIORS[:, None])
        return np.asarray(features).reshape(len(sums), sums.shape[1] * sums.shape[2])

    def lifetime_mean(self, mean: float) -> Floats:
        return (self.traces[:, OWN, 0, -1] + LIFETIME_PRIOR * mean) / (self.posts + LIFETIME_PRIOR)

    def deviation(self, pooled: float) -> Floats:
        """Her own standard deviation, shrunk towards the population's."""
        scatter = np.maximum(self.squares - self.traces[:, OWN, 0, -1] ** 2 / np.maximum(self.posts, 1), 0)
        return np.sqrt((scatter + _SPREAD_PRIOR * pooled**2) / (np.maximum(self.posts - 1, 0) + _SPREAD_PRIOR))


def heard_in(state: "State", graph: Sparse, half_lives: Sequence[float]) -> Callable[[slice], Heard]:
    """What a range of the state's users hear at its time. The graph is numbered like the state."""
    own = _traces(state, half_lives)
    everyone = _traces(replace(state, records=state.everyone[None]), half_lives)

    def listen(part: slice) -> Heard:
        heard = np.broadcast_arrays(own[part], row_range(graph, part.start, part.stop) @ own, everyone)
        return Heard(np.stack(heard, axis=1).reshape(len(heard[0]), 3, 2, -1), state.records[part, SQUARES])

    return listen


def _traces(state: "State", half_lives: Sequence[float]) -> Floats:
    sums, counts = zip(*map(state.traces, half_lives), strict=True)
    return np.column_stack([*sums, state.records[:, SUM], *counts, state.records[:, COUNT]])
