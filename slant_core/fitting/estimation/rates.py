"""μ and B: the Hawkes likelihood, maximised per user."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...history.timelines import Traces, features
from ...numerics.arrays import Floats, Ints, Report, Sparse, unreported
from ...numerics.jit import kernel
from .mixture import gap_allowed, solve_mixture
from .problem import UserEntries, Window
from .shards import fill, solve_in_shards

_FADED = 0.01  # of one message


class Rates(NamedTuple):
    """`gap` bounds how far each user's log-likelihood is below its maximum."""

    mu: Floats
    weights: Floats
    gap: Floats
    unconverged: Ints


def fit_rates(window: Window, graph: Sparse, decay: float, report: Report = unreported) -> Rates:
    users = graph.shape[0]
    span = window.end - window.start
    rates = Rates(np.zeros(users), np.zeros(graph.nnz), np.zeros(users), np.zeros(users, np.int64))
    if window.executor:
        for place, part in solve_in_shards(partial(fit_rates, decay=decay), window, graph, window.executor, report):
            for whole, where, piece in zip(
                rates, (place.users, place.edges, place.users, place.users), part, strict=True
            ):
                fill(whole, where, piece)
        return rates
    window.solve(_fit, graph, report, window.timelines.tallies(decay), _followee_exposure(window, decay), span, rates)
    return rates


def _followee_exposure(window: Window, decay: float) -> Floats:
    """Zero for an author who had faded before the window, and stayed silent until its end.

    The likelihood would give them a weight as enormous as their trace is faint, and their next message would meet it.
    """
    exposure = window.exposure(decay)
    silent = window.per_user(window.inside * (window.timelines.time < window.end)) == 0
    return np.where(silent & (exposure * decay < _FADED), 0.0, exposure)


@kernel
def _fit(
    first: int, stop: int, entries: UserEntries, tallies: Traces, exposure: Floats, span: float, rates: Rates
) -> None:
    for user in range(first, stop):
        times = tallies.time[entries.first[user] : entries.stop[user]]
        if len(times) == 0:
            continue
        edge = entries.indptr[user]
        sources = entries.indices[edge : entries.indptr[user + 1]]
        rows = features(tallies, sources, times)
        per_exposure = np.zeros(len(sources) + 1)
        for j in range(len(rows)):
            integral = exposure[sources[j - 1]] if j > 0 else span
            if integral > 1e-100:
                per_exposure[j] = 1 / integral
            for i in range(len(times)):
                rows[j, i] *= per_exposure[j]
        explained, rates.gap[user] = solve_mixture(rows)
        rates.unconverged[user] = not rates.gap[user] <= gap_allowed(len(times))
        rates.mu[user] = explained[0] * per_exposure[0]
        for j in range(1, len(rows)):
            rates.weights[edge + j - 1] = explained[j] * per_exposure[j]
