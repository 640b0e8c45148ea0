"""The paper's six rivals. It gives no details of them; docs/accuracy.md lists what is assumed here.

In the five models of opinion dynamics, a user's opinion is their latest sentiment, and a message is one
update from their own and their followees' opinions. Opinions are kept as differences from the training mean.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from ..history.timelines import features
from ..numerics.arrays import Floats, Ints, Sparse
from .baselines import last_values
from .task import Task, tuned

_MAX_ROUNDS = 10
_CELLS_AT_ONCE = 2_000_000
_STUBBORNNESS = (0, 0.25, 0.5, 0.75, 0.9)
_PENALTIES = (0.1, 1, 10, 100, 1000)
_PERIODS = 50


class Views(NamedTuple):
    """Updates laid end to end: update `row[e]` sees opinion `seen[e]` through entry `edge[e]` of the graph."""

    own: Floats
    row: Ints
    edge: Ints
    seen: Floats

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.row, values, len(self.own)).astype(np.float64)

    def mean(self, weights: Floats) -> Floats:
        """Of what each sees; their own opinion if all their weights are zero."""
        mass = self.total(weights)
        return np.divide(self.total(weights * self.seen), mass, out=self.own.copy(), where=mass > 0)

    @property
    def distance(self) -> Floats:
        return np.abs(self.seen - self.own[self.row])


def asynchronous_linear(task: Task) -> Floats:
    def weights(seen: Floats, said: Floats, penalty: float) -> Floats:
        if len(said) < len(seen):
            return np.asarray(seen @ np.linalg.solve(seen.T @ seen + penalty * np.eye(len(said)), said))
        return np.asarray(np.linalg.solve(seen @ seen.T + penalty * np.eye(len(seen)), seen @ said))

    return tuned(task, lambda task, penalty: _linear(task, weights, penalty), _PENALTIES)


def degroot(task: Task) -> Floats:
    def weights(seen: Floats, said: Floats, penalty: float) -> Floats:
        size = len(seen)
        root = np.sqrt(penalty)
        heavy = 1e3 * (root + np.abs(seen).sum() / size)  # the row that makes the weights add up to 1
        design = np.vstack([seen.T, root * np.eye(size), np.full(size, heavy)])
        found = nnls(design, np.concatenate([said, np.full(size, root / size), [heavy]]), maxiter=50 * size)[0]
        return np.asarray(found / found.sum())

    return tuned(task, lambda task, penalty: _linear(task, weights, penalty), _PENALTIES)


def voter(task: Task) -> Floats:
    def predict(task: Task, stays: float) -> Floats:
        return _iterate(task, task.graph, lambda v: stays * v.own + (1 - stays) * v.mean(np.ones(len(v.seen))))

    return tuned(task, predict, _STUBBORNNESS)


def biased_voter(task: Task) -> Floats:
    def predict(task: Task, setting: tuple[float, float]) -> Floats:
        stays = setting[0]
        reach = setting[1] * _deviation(task)
        return _iterate(task, task.graph, lambda v: stays * v.own + (1 - stays) * v.mean(np.exp(-v.distance / reach)))

    return tuned(task, predict, list(product(_STUBBORNNESS, (0.5, 2, 8))))


def flocking(task: Task) -> Floats:
    def predict(task: Task, confidence: float) -> Floats:
        reach = confidence * _deviation(task)
        return _iterate(task, _with_self(task), lambda v: v.mean((v.distance <= reach).astype(np.float64)))

    return tuned(task, predict, (0.25, 0.5, 1, 2, 4, np.inf))


def collaborative_filtering(task: Task) -> Floats:
    """A user's mean, plus how far the users most like them stand from their own means at present."""

    @lru_cache(2)
    def parts(task: Task) -> tuple[Floats, Floats, Floats]:
        past = task.training
        lines = task.timelines
        counts = np.bincount(past.author, minlength=len(past.users))
        means = np.bincount(past.author, past.sentiment - task.mean, len(counts)) / (counts + 1)
        period = np.searchsorted(past.time, past.time) * _PERIODS // len(past)
        offsets = past.sentiment - task.mean - means[past.author]
        similar = _most_similar(
            sparse.coo_array((offsets, (past.author, period)), (len(counts), _PERIODS)).toarray(), task.targets.author
        )
        latest = last_values(task)
        moods = latest._replace(value=latest.value - means[lines.author])
        users = task.targets.author
        return means[users], lines.followee_sums_at(similar, moods, users, task.origins), similar.sum(axis=1)[users]

    def predict(task: Task, damping: float) -> Floats:
        mean, pull, mass = parts(task)
        return task.mean + mean + pull / (mass + damping)

    return tuned(task, predict, (0.1, 1, 10, 100, 1000))


def _most_similar(profiles: Floats, users: Ints, keep: int = 20) -> Sparse:
    """For each of these users, the cosine similarity to their nearest others, where it is positive."""
    lengths = np.linalg.norm(profiles, axis=1)
    others = np.flatnonzero(lengths > 1e-12)
    unit = profiles[others] / lengths[others, None]
    similar = sparse.lil_array((len(profiles), len(profiles)))
    for place in np.flatnonzero(np.isin(others, users)):
        cosines = unit @ unit[place]
        cosines[place] = 0
        nearest = np.argsort(-cosines)[:keep]
        similar[others[place], others[nearest]] = np.maximum(cosines[nearest], 0)
    return similar.tocsr()


def _linear(task: Task, solve: Callable[[Floats, Floats, float], Floats], penalty: float) -> Floats:
    """Learn a weight per edge from each user's training messages; without any, their weights are equal."""
    graph = _with_self(task)
    lines = task.timelines
    latest = last_values(task)
    unit = _deviation(task)
    degrees = np.diff(graph.indptr)
    weights = np.repeat(1 / degrees, degrees)
    trained = np.bincount(task.training.author, minlength=len(degrees))
    # With one round, only the authors of targets ever update.
    needed = trained > 0 if _rounds(task) else np.isin(np.arange(len(degrees)), task.targets.author) & (trained > 0)
    for user in np.flatnonzero(needed):
        edges = slice(*graph.indptr[user : user + 2])
        posts = slice(lines.start[user], lines.start[user] + trained[user])
        seen = features(latest, graph.indices[edges].astype(np.int32), lines.time[posts])[1:]
        weights[edges] = solve(seen / unit, (lines.sentiment[posts] - task.mean) / unit, penalty)
    return _iterate(task, graph, lambda views: views.total(weights[views.edge] * views.seen))


def _iterate(task: Task, graph: Sparse, update: Callable[[Views], Floats]) -> Floats:
    """Everyone updates for the rounds of the horizon; then the author does once more, to post."""
    latest = last_values(task)
    users = task.targets.author
    rounds = _rounds(task)
    if not rounds:
        row, edge = _edges(graph, users)
        seen = task.read(latest, graph.indices[edge].astype(np.int64), task.origins[row])
        return task.mean + update(Views(task.own(latest), row, edge, seen))
    everyone = np.arange(graph.shape[0], dtype=np.int32)
    result = np.empty(len(users))
    distinct, column = np.unique(task.origins, return_inverse=True)
    at_once = max(_CELLS_AT_ONCE // (graph.nnz + len(everyone)), 1)
    for first in range(0, len(distinct), at_once):
        opinions = features(latest, everyone, distinct[first : first + at_once])[1:].T
        row, edge = _edges(graph, np.tile(everyone, len(opinions)))
        source = row - row % len(everyone) + graph.indices[edge]
        for _ in range(rounds + 1):
            opinions = update(Views(opinions.ravel(), row, edge, opinions.ravel()[source])).reshape(opinions.shape)
        rows = slice(*np.searchsorted(column, [first, first + at_once]))
        result[rows] = opinions[column[rows] - first, users[rows]]
    return task.mean + result


def _edges(graph: Sparse, users: np.ndarray) -> tuple[Ints, Ints]:
    degrees = np.diff(graph.indptr)[users]
    row = np.repeat(np.arange(len(users)), degrees)
    return row, np.arange(len(row)) + (graph.indptr[users] - np.cumsum(degrees) + degrees)[row]


def _rounds(task: Task) -> int:
    """How often the average author posts within the horizon."""
    past = task.training
    span = max(past.time[-1] - past.time[0], 1e-9)
    return int(min(round(task.horizon * len(past) / span / len(np.unique(past.author))), _MAX_ROUNDS))


def _with_self(task: Task) -> Sparse:
    return task.graph + sparse.eye_array(task.graph.shape[0], format="csr")


def _deviation(task: Task) -> float:
    return float(task.training.sentiment.std()) or 1.0


RIVALS: dict[str, Callable[[Task], Floats]] = {
    "AsLM": asynchronous_linear,
    "DeGroot": degroot,
    "voter": voter,
    "biased voter": biased_voter,
    "flocking": flocking,
    "collaborative filtering": collaborative_filtering,
}
