"""α and A: a ridge regression per user, linear for scores and logistic for votes."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...history.timelines import Traces, features
from ...model.parameters import Sentiment
from ...numerics.arrays import Floats, Ints, Report, Sparse, unreported
from ...numerics.jit import kernel
from .linear import combine, dot, ridge_path
from .problem import UserEntries, Window
from .shards import fill, solve_in_shards

_MAX_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-13  # on the decrease that a full step promises, relative to the loss


class OpinionPath(NamedTuple):
    """One fit per penalty. `opinion` is each fit's x at every entry of the fitted users, in the window or not."""

    alpha: Floats
    weights: Floats
    opinion: Floats
    unconverged: Ints


def fit_opinions(
    window: Window,
    graph: Sparse,
    sentiment: Sentiment,
    decay: float,
    penalties: Floats,
    report: Report = unreported,
    centre: float = 0.0,
) -> OpinionPath:
    """The penalty shrinks A towards zero, and α towards `centre`, which must be zero for votes."""
    timelines = window.timelines
    users = graph.shape[0]
    sizes = (users, graph.nnz, timelines.start[window.population])
    alpha, weights, opinion = (np.zeros((len(penalties), size)) for size in sizes)
    path = OpinionPath(alpha, weights, opinion, np.zeros(users, np.int64))
    if window.executor:
        solve = partial(fit_opinions, sentiment=sentiment, decay=decay, penalties=penalties, centre=centre)
        for place, part in solve_in_shards(solve, window, graph, window.executor, report):
            for whole, where, piece in zip(
                path, (place.users, place.edges, place.entries, place.users), part, strict=True
            ):
                fill(whole, where, piece)
        return path
    solver = _fit_votes if sentiment == "logistic" else _fit_scores
    window.solve(solver, graph, report, timelines.sums(decay), timelines.sentiment - centre, penalties, path)
    alpha += centre
    opinion += centre
    return path


def noise_levels(window: Window, residuals: Floats) -> Floats:
    """σ per user. Where their own messages cannot give one, it is the population's."""
    counts = window.per_user(window.inside)
    squares = window.per_user(window.inside * residuals**2)
    own = (counts > 1) & (squares > 0)
    return np.sqrt(np.where(own, squares / np.maximum(counts, 1), squares.sum() / counts.sum()))


@kernel
def _fit_scores(
    first: int, stop: int, entries: UserEntries, sums: Traces, targets: Floats, penalties: Floats, path: OpinionPath
) -> None:
    for user in range(first, stop):
        if entries.stop[user] > entries.first[user]:
            every, rows, observed = _regression(user, entries, sums, targets)
            _store(user, ridge_path(rows, observed, penalties), every, entries, sums, path)


@kernel
def _fit_votes(
    first: int, stop: int, entries: UserEntries, sums: Traces, votes: Floats, penalties: Floats, path: OpinionPath
) -> None:
    for user in range(first, stop):
        if entries.stop[user] > entries.first[user]:
            every, rows, observed = _regression(user, entries, sums, votes)
            fits = np.zeros((len(penalties), len(rows)))
            for p in range(len(penalties)):
                path.unconverged[user] |= not logistic_ridge(rows, observed, penalties[p], fits[p])
            _store(user, fits, every, entries, sums, path)


@kernel
def _regression(user: int, entries: UserEntries, sums: Traces, targets: Floats) -> tuple[Floats, Floats, Floats]:
    """A user's features at all their entries, and their features and targets in the window."""
    own = sums.start[user]
    sources = entries.indices[entries.indptr[user] : entries.indptr[user + 1]]
    every = features(sums, sources, sums.time[own : sums.start[user + 1]])
    observed = targets[entries.first[user] : entries.stop[user]]
    if len(observed) == every.shape[1]:
        return every, every, observed
    rows = np.empty((len(every), len(observed)))
    for j in range(len(rows)):
        inside = every[j, entries.first[user] - own :]
        for i in range(len(observed)):
            rows[j, i] = inside[i]
    return every, rows, observed


@kernel
def _store(user: int, fits: Floats, rows: Floats, entries: UserEntries, sums: Traces, path: OpinionPath) -> None:
    edge = entries.indptr[user]
    low = sums.start[user]
    for p in range(len(fits)):
        path.alpha[p, user] = fits[p, 0]
        for j in range(1, len(rows)):
            path.weights[p, edge + j - 1] = fits[p, j]
        opinion = combine(fits[p], rows)
        for i in range(len(opinion)):
            path.opinion[p, low + i] = opinion[i]


@kernel
def logistic_loss(opinion: Floats, votes: Floats) -> float:
    loss = 0.0
    for i in range(len(votes)):
        margin = votes[i] * opinion[i]
        loss += math.log1p(math.exp(-abs(margin))) + max(-margin, 0.0)
    return loss


@kernel
def logistic_ridge(rows: Floats, votes: Floats, penalty: float, weights: Floats) -> bool:
    """Minimise the logistic loss + penalty/2·‖weights‖² in place, by damped Newton; True if converged."""
    scaled = np.empty(rows.shape)
    targets = np.empty(len(votes))
    trial = np.empty(len(weights))
    opinion = combine(weights, rows)
    loss = logistic_loss(opinion, votes) + penalty / 2 * dot(weights, weights)
    for _ in range(_MAX_NEWTON_STEPS):
        for i in range(len(votes)):
            surprise = 1 / (1 + math.exp(votes[i] * opinion[i]))
            root = math.sqrt(max(surprise * (1 - surprise), 1e-14))
            targets[i] = root * opinion[i] + votes[i] * surprise / root
            for j in range(len(rows)):
                scaled[j, i] = root * rows[j, i]
        direction = ridge_path(scaled, targets, np.full(1, penalty))[0]
        for j in range(len(weights)):
            direction[j] -= weights[j]
        moved = combine(direction, scaled)
        promised = dot(moved, moved) + penalty * dot(direction, direction)
        close = promised <= _NEWTON_TOLERANCE * (1 + loss)
        step = 1.0
        while True:
            for j in range(len(weights)):
                trial[j] = weights[j] + step * direction[j]
            opinion = combine(trial, rows)
            new_loss = logistic_loss(opinion, votes) + penalty / 2 * dot(trial, trial)
            if close or new_loss <= loss - 1e-4 * step * promised:
                break
            step /= 2
            if step < 1e-12:
                return False
        loss = new_loss
        for j in range(len(weights)):
            weights[j] = trial[j]
        if close:
            return True
    return False
