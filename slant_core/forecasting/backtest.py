"""What a model would have forecast for past messages, each from the history strictly before a horizon earlier."""

import math
from functools import partial

import numpy as np

from ..data import Messages
from ..features.replay import heard_before
from ..history.timelines import Timelines, features
from ..model.bands import Expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, Progress, positions, silent
from ..numerics.integration import TOLERANCE
from ..numerics.threads import for_slices
from .mean_field import evolve

ROUGH = 1e-3  # a tolerance that is ample where only the mean of many errors counts
_CELLS_AT_ONCE = 30_000  # users × origins: small enough to stay in the processor's cache
_ROWS_AT_ONCE = 200_000


def opinions_ahead(
    model: Model,
    timelines: Timelines,
    users: Ints,
    origins: Floats,
    horizon: float,
    tolerance: float = TOLERANCE,
    progress: Progress = silent,
) -> Floats:
    """SLANT's expected opinion of each user, `horizon` after her origin. The origins must ascend."""
    sums = timelines.sums(model.omega)
    if horizon == 0 or not model.A.nnz or not len(users):
        return model.alpha[users] + timelines.heard_by(model.A, sums, users, origins)
    tallies = timelines.tallies(model.nu)
    everyone = np.arange(len(model.users), dtype=np.int32)
    distinct, column = np.unique(origins, return_inverse=True)
    result = np.empty(len(users))
    at_once = max(_CELLS_AT_ONCE // len(everyone), 1)

    def solve(first_batch: int, stop_batch: int) -> None:
        for first in range(first_batch * at_once, stop_batch * at_once, at_once):
            times = distinct[first : first + at_once]
            opinion = model.alpha[:, None] + model.A @ features(sums, everyone, times)[1:]
            intensity = model.mu[:, None] + model.B @ features(tallies, everyone, times)[1:]
            (ahead,), _, _ = evolve(model, opinion, intensity, np.array([horizon]), tolerance)
            rows = slice(*np.searchsorted(column, [first, first + at_once]))
            result[rows] = ahead[users[rows], column[rows] - first]

    cost = np.full(math.ceil(len(distinct) / at_once), 10.0 * _CELLS_AT_ONCE)
    for_slices(solve, cost, partial(progress, "Forecasting"))
    return result


def adaptive_outlooks(model: Model, messages: Messages, first: int, horizon: float, progress: Progress) -> Expectation:
    """For the messages from row `first` on."""
    assert model.adaptive is not None
    adaptive = model.adaptive
    network = network_sentiments(model, messages, first, horizon, progress)
    known = set(model.users)
    everyone = messages.among([*model.users, *(user for user in messages.users if user not in known)])
    graph = adaptive.graph.copy()
    graph.resize((len(everyone.users),) * 2)
    users = everyone.author[first:]
    origins = everyone.time[first:] - horizon
    parts = []
    network[~np.isin(users, np.flatnonzero(adaptive.posted))] = np.nan
    for start in range(0, len(users), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        heard = heard_before(everyone, graph, adaptive.half_lives, users[rows], origins[rows])
        parts.append(adaptive.outlook(heard, heard.features(adaptive.scale.mean), horizon, network[rows]))
    return Expectation(*map(np.concatenate, zip(*parts, strict=True)))


def network_sentiments(
    model: Model, messages: Messages, first: int, horizon: float, progress: Progress, tolerance: float = TOLERANCE
) -> Floats:
    """SLANT's expected sentiment of the messages from row `first` on; NaN where it does not know the author."""
    users = positions(messages.users, model.users)[messages.author[first:]]
    known = users >= 0
    result = np.full(len(users), np.nan)
    timelines = Timelines(messages.among(model.users))
    origins = messages.time[first:][known] - horizon
    result[known] = model.expected_sentiment(
        opinions_ahead(model, timelines, users[known], origins, horizon, tolerance, progress)
    )
    return result
