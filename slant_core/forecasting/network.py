"""SLANT's own opinions and intensities, from α, μ, A and B: in the present state, or from many past ones."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..history.state import State
from ..model.parameters import Model, altered
from ..numerics.arrays import Floats, Ints, Progress, Sparse, silent, with_weights
from ..numerics.caching import cached
from ..numerics.integration import TOLERANCE
from ..numerics.sparse_products import multiplier
from ..numerics.threads import for_slices
from .mean_field import evolve

if TYPE_CHECKING:
    from ..history.timelines import Timelines

ROUGH = 1e-3  # a tolerance that is ample where only the mean of many errors counts
_CELLS_AT_ONCE = 30_000  # users × origins: small enough to stay in the processor's cache


_calm_networks: "WeakKeyDictionary[Model, Network]" = WeakKeyDictionary()


class Present(NamedTuple):
    """By user of the model."""

    opinion: Floats
    intensity: Floats
    reliance: Floats


class Network:
    """Given each user's `usual` rate, it keeps calm in a surge, to which the paper's formula answers without bound.

    The future is then taken to be posted at the usual rates. And once followees post far more than usual, a user's
    opinion stops growing, and their reliance, which is otherwise 1, falls towards 0.
    """

    def __init__(self, model: Model, usual: Floats | None = None) -> None:
        self._calm = usual is not None
        self.model = altered(model, mu=usual, B=sparse.csr_array(model.B.shape)) if self._calm else model

    @staticmethod
    def of(model: Model) -> "Network":
        """The one that a model forecasts by. Its `load` is as large as A, so it is kept as long as the model."""
        if model.adaptive is None or model.adaptive.usual is None:
            return Network(model)
        if model not in _calm_networks:
            _calm_networks[model] = Network(model, model.adaptive.usual)
        return _calm_networks[model]

    @cached
    def load(self) -> Sparse:
        """Times K, this is how much each user's followees have posted, over the most that is ordinary."""
        model = self.model
        if not self._calm or not model.A.nnz:
            return sparse.csr_array(model.A.shape)
        sizes = with_weights(model.A, np.abs(model.A.data))
        usual = sizes @ model.mu

        def scale(first: int, stop: int) -> None:  # in slices, since `repeat` holds the interpreter's lock
            starts = sizes.indptr[first : stop + 1]
            followers = np.flatnonzero(np.diff(starts))
            entries = sizes.data[starts[0] : starts[-1]]
            largest = np.maximum.reduceat(entries, starts[followers] - starts[0])
            entries /= np.repeat(2 * usual[first + followers] / model.omega + 3 * largest, np.diff(starts)[followers])

        for_slices(scale, np.diff(sizes.indptr) + 1.0)
        return sizes

    def present(self, state: State) -> Present:
        model = self.model
        state = state.among(model.users)
        sums, counts = state.traces(model.opinion_half_life)
        overload = multiplier(self.load)(counts)
        opinion = model.alpha + held(multiplier(model.A)(sums), overload)
        intensity = model.mu + multiplier(model.B)(state.traces(model.rate_half_life)[1])
        return Present(opinion, intensity, reliance(overload))

    def from_origins(
        self,
        timelines: "Timelines",
        users: Ints,
        origins: Floats,
        horizon: float,
        tolerance: float = TOLERANCE,
        progress: Progress = silent,
    ) -> tuple[Floats, Floats]:
        """Each user's opinion `horizon` after their origin, and their reliance. The origins must ascend."""
        from ..history.timelines import features  # here, so that forecasting from a state needs no compiler

        model = self.model
        sums = timelines.sums(model.omega)
        counts = timelines.tallies(model.omega)
        overload = timelines.followee_sums_at(self.load, counts, users, origins)
        if horizon == 0 or not model.A.nnz or not len(users):
            return model.alpha[users] + held(
                timelines.followee_sums_at(model.A, sums, users, origins), overload
            ), reliance(overload)

        tallies = timelines.tallies(model.nu)
        everyone = np.arange(len(model.users), dtype=np.int32)
        distinct, column = np.unique(origins, return_inverse=True)
        at_once = max(_CELLS_AT_ONCE // len(everyone), 1)
        result = np.empty(len(users))

        def solve(first_batch: int, stop_batch: int) -> None:
            for first in range(first_batch * at_once, stop_batch * at_once, at_once):
                times = distinct[first : first + at_once]
                pull = model.A @ features(sums, everyone, times)[1:]
                if self._calm:
                    pull = held(pull, self.load @ features(counts, everyone, times)[1:])
                intensity = model.mu[:, None] + model.B @ features(tallies, everyone, times)[1:]
                (ahead,), _, _ = evolve(model, model.alpha[:, None] + pull, intensity, np.array([horizon]), tolerance)
                rows = slice(*np.searchsorted(column, [first, first + at_once]))
                result[rows] = ahead[users[rows], column[rows] - first]

        batches = math.ceil(len(distinct) / at_once)
        for_slices(solve, np.full(batches, 10.0 * _CELLS_AT_ONCE), partial(progress, "Forecasting"))
        return result, reliance(overload)


# Simulation compiles these two.


def held(pull: Floats, overload: Floats) -> Floats:
    over: Floats = np.maximum(overload, 1.0)
    return pull / over


def reliance(overload: Floats) -> Floats:
    over: Floats = np.maximum(overload, 1.0)
    return 1 / (over * over)
