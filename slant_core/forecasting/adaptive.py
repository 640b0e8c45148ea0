"""Forecasts by the adaptive model."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import exprel

from ..features.inputs import FeatureInputs, inputs_in, inputs_of_stranger
from ..history.record import COUNT
from ..history.state import State
from ..model.adaptive import Adaptive, NetworkView
from ..model.bands import Expectation
from ..model.learner_state import Adjustment
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, Sparse, positions
from ..numerics.threads import on_threads
from .context import Context
from .forcing import Path
from .online import adjustment_of
from .rates import SeasonalRates
from .result import Forecast, fill

_USERS_AT_ONCE = 3000  # their features stay in the processor's cache


def fill_adaptive(result: Forecast, model: Model, context: Context, state: State, path: Path) -> None:
    """A user who has not posted and is not in the model keeps the prior's rate."""
    adaptive = model.adaptive
    assert adaptive is not None
    count = len(result.users)
    known = positions(model.users, state.users)
    sentiment = np.zeros((len(result.horizons), len(state.users)))
    sentiment[:, known] = model.expected_sentiment(path.opinion)
    reliance = np.zeros(len(state.users))
    reliance[known] = path.reliance * adaptive.posted
    graph = renumbered(adaptive.graph, known, len(state.users))
    inputs_of = inputs_in(state.narrowed(adaptive.half_lives), graph, adaptive.weight_cap)

    def fill_range(first: int, stop: int) -> None:
        users = slice(first, stop)
        _fill_opinions(
            result, users, model, context, inputs_of(users), NetworkView(sentiment[:, users], reliance[users])
        )

    on_threads(fill_range, list(pairwise([*range(0, count, _USERS_AT_ONCE), count])))
    result.is_prior[known[known < count]] = False
    result.is_prior[state.records[:count, COUNT] > 0] = False
    if seasonal := SeasonalRates.of(model, context.learnt):
        intensity = seasonal.intensities(state, result.horizons, context.usual_by_memory)
    else:
        intensity = _newcomer_intensities(model, adaptive, state, result.horizons)
        intensity[:, known] = path.intensity
    np.copyto(result.intensity, intensity[:, :count], where=~result.is_prior)


def fill_stranger(result: Forecast, model: Model, context: Context, state: State) -> None:
    assert model.adaptive is not None
    inputs = inputs_of_stranger(state.narrowed(model.adaptive.half_lives), model.adaptive.weight_cap)
    _fill_opinions(result, slice(1), model, context, inputs, NetworkView(np.zeros(result.opinion.shape), np.zeros(1)))


def adaptive_expectation(
    adaptive: Adaptive,
    inputs: FeatureInputs,
    features: Floats,
    horizon: float,
    network: NetworkView,
    adjustment: Adjustment,
) -> Expectation:
    stage = adaptive.stage(horizon)
    unshifted = adaptive.unshifted(inputs, features, stage, network)
    unshifted = adaptive.with_rules(unshifted, features, horizon, adjustment.rules)
    return adaptive.expectation(inputs, unshifted, stage, adaptive.shares(horizon), adjustment)


def renumbered(graph: Sparse, places: Ints, size: int) -> Sparse:
    """The graph with user i at `places[i]`, among `size` users."""
    starts = np.append(graph.indptr, np.full(size - len(places), graph.nnz, graph.indptr.dtype))
    if (places == np.arange(len(places))).all():
        return sparse.csr_array((graph.data, graph.indices, starts), shape=(size, size))
    moved = sparse.csr_array((graph.data, places.astype(np.int32)[graph.indices], starts), shape=(size, size))
    source = np.full(size, size - 1)  # if some users are not in the graph, the last row is empty
    source[places] = np.arange(len(places))
    return moved[source]


def _fill_opinions(
    result: Forecast, users: slice, model: Model, context: Context, inputs: FeatureInputs, network: NetworkView
) -> None:
    """The network's sentiments are by horizon."""
    adaptive = model.adaptive
    assert adaptive is not None
    adjustment = adjustment_of(adaptive, context.learnt)
    features = adaptive.features(inputs)
    for row, horizon in enumerate(result.horizons):
        then = network._replace(sentiment=network.sentiment[row])
        expected = adaptive_expectation(adaptive, inputs, features, horizon, then, adjustment)
        fill(result, (row, users), model.opinion_for(expected.mean), expected)


def _newcomer_intensities(model: Model, adaptive: Adaptive, state: State, horizons: Floats) -> Floats:
    """Newcomers excite only themselves: l' = ν(μ − l) + b·l."""
    base, own = adaptive.newcomer_rates
    ahead = horizons[:, None]
    now = base + own * state.traces(model.rate_half_life)[1]
    fading = (own - model.nu) * ahead
    return np.asarray(now * np.exp(fading) + model.nu * base * ahead * exprel(fading))
