"""Analytic forecasts of every user's opinion and intensity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import exprel

from ..data import Messages
from ..errors import InputError
from ..features.heard import heard_in
from ..history.record import COUNT
from ..history.state import State
from ..model.bands import Expectation, normal_expectation, two_valued_expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, finite, positions
from ..numerics.sparse_products import multiplier
from ..numerics.threads import on_threads
from .mean_field import evolve
from .present import present

_USERS_AT_ONCE = 4000  # their features stay in the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Arrays with a row per horizon and a column per user.

    `opinion` and `intensity` are expected values. The sentiment of a message at that horizon lies from `low`
    to `high` nine times in ten, and is positive with chance `p_positive`. Of users marked in `is_prior`
    nothing is known, and they get the population's values. If an unstable model runs away, `diverged_at`
    says after how many seconds; later horizons repeat the values then.
    """

    users: Sequence[str]
    time: float
    horizons: Floats
    opinion: Floats
    intensity: Floats
    low: Floats
    high: Floats
    p_positive: Floats
    is_prior: NDArray[np.bool_]
    diverged_at: float | None = None


def forecast(model: Model | None, history: Messages | State, horizons: ArrayLike) -> Forecast:
    """Forecast the users of the history and of the model, `horizons` seconds after the history ends.

    The paper's formulas are exact for Poisson rates, and for self-exciting rates on a graph without cycles.
    Otherwise its opinions are a mean-field approximation. With no model, everyone gets the prior.
    """
    state = starting_state(model, history)
    result = _prior(model, state, checked_horizons(horizons))
    if model is None:
        return result
    known = positions(model.users, state.users)
    opinion, intensity, diverged_at = evolve(model, *present(model, state), result.horizons)
    if model.adaptive:
        _adapt(result, model, state, known, opinion)
    else:
        _set(result, (slice(None), known), opinion, _paper_outlook(model, result.horizons, opinion, intensity))
    result.intensity[:, known] = intensity
    result.is_prior[known] = False
    return replace(result, diverged_at=diverged_at)


def forecast_stranger(model: Model | None, state: State, horizons: ArrayLike, user: str = "") -> Forecast:
    """Forecast one user whom the model does not know."""
    state = state.among([user])
    result = _prior(model, state, checked_horizons(horizons))
    if model and model.adaptive:
        _adapt(result, model, state, None, None)
    return result


def starting_state(model: Model | None, history: Messages | State) -> State:
    """The state of the history's users, followed by those of the model's users who are not among them."""
    if isinstance(history, Messages):
        history = State.of(history, model.half_lives if model else ())
    if model is None:
        return history
    missing = np.flatnonzero(positions(model.users, history.users) < 0).tolist()
    return history.among([*history.users, *(model.users[i] for i in missing)])


def checked_horizons(horizons: ArrayLike) -> Floats:
    ahead = finite("horizons", horizons)
    if not len(ahead) or (ahead < 0).any():
        raise InputError("give at least one horizon, and none that is negative")
    return ahead


def _prior(model: Model | None, state: State, horizons: Floats) -> Forecast:
    population = state.population()
    shape = (len(horizons), len(state.users))
    mean = np.full(shape, population.sentiment)
    if model and model.sentiment == "logistic":
        outlook = two_valued_expectation(mean)
    else:
        outlook = normal_expectation(mean, np.array(population.deviation))
        outlook.p_positive.fill(population.positive_share)
    return Forecast(
        users=state.users,
        time=state.time,
        horizons=horizons,
        opinion=model.opinion_for(mean) if model else mean,
        intensity=np.full(shape, population.rate),
        low=outlook.low,
        high=outlook.high,
        p_positive=outlook.p_positive,
        is_prior=np.ones(len(state.users), dtype=bool),
    )


def _paper_outlook(model: Model, horizons: Floats, opinion: Floats, intensity: Floats) -> Expectation:
    if model.sentiment == "logistic":
        return two_valued_expectation(model.expected_sentiment(opinion))
    # The variance that followees' future messages add to an opinion, without their effect on each other.
    squared = sparse.csr_array((model.A.data**2, model.A.indices, model.A.indptr), model.A.shape)
    shocks = multiplier(squared)(np.ascontiguousarray((intensity * (model.sigma**2 + opinion**2)).T)).T
    added = shocks * (horizons * exprel(-2 * model.omega * horizons))[:, None]
    return normal_expectation(opinion, np.sqrt(model.sigma**2 + added))


def _adapt(result: Forecast, model: Model, state: State, known: Ints | None, opinion: Floats | None) -> None:
    """Fill in the adaptive forecast. `known` places the model's users in the state; `opinion` is SLANT's."""
    assert model.adaptive is not None
    adaptive = model.adaptive
    size = len(state.users)
    network = np.full(result.opinion.shape, np.nan)
    graph = sparse.csr_array((size, size))
    if known is not None and opinion is not None:
        network[:, known] = np.where(adaptive.posted, model.expected_sentiment(opinion), np.nan)
        graph = _renumbered(adaptive.graph, known, size)
    listen = heard_in(state, graph, adaptive.half_lives)

    def fill(first: int, stop: int) -> None:
        heard = listen(part := slice(first, stop))
        features = heard.features(adaptive.scale.mean)
        for row, horizon in enumerate(result.horizons):
            outlook = adaptive.outlook(heard, features, horizon, network[row, part])
            _set(result, (row, part), model.opinion_for(outlook.mean), outlook)

    on_threads(fill, list(pairwise([*range(0, size, _USERS_AT_ONCE), size])))

    # A newcomer excites only herself: l' = ν(μ − l) + b·l.
    base, own = adaptive.newcomer_rates
    ahead = result.horizons[:, None]
    authors = state.records[:, COUNT] > 0
    now = base + own * state.traces(model.rate_half_life)[1][authors]
    fading = (own - model.nu) * ahead
    result.intensity[:, authors] = now * np.exp(fading) + model.nu * base * ahead * exprel(fading)
    result.is_prior[authors] = False


def _renumbered(graph: sparse.csr_array, places: Ints, size: int) -> sparse.csr_array:
    """The graph with user i at `places[i]`, among `size` users."""
    starts = np.append(graph.indptr, np.full(size - len(places), graph.nnz, graph.indptr.dtype))
    if (places == np.arange(len(places))).all():
        return sparse.csr_array((graph.data, graph.indices, starts), shape=(size, size))
    moved = sparse.csr_array((graph.data, places.astype(np.int32)[graph.indices], starts), shape=(size, size))
    source = np.full(size, size - 1)  # if some users are not in the graph, the last row is empty
    source[places] = np.arange(len(places))
    return moved[source]


def _set(result: Forecast, cells: tuple[int | slice, Ints | slice], opinion: Floats, outlook: Expectation) -> None:
    result.opinion[cells] = opinion
    result.p_positive[cells] = outlook.p_positive
    result.low[cells] = outlook.low
    result.high[cells] = outlook.high
