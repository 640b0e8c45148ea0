"""The mean equations of a large model, in few passes over its graph.

Stepping through time reads every edge hundreds of times. Here each pass improves the whole path at once,
so the passes depend on how strong the feedback is, and hardly on the horizon or the half-lives.
"""

import math
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import pdtrc

from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints
from ..numerics.jit import kernel, prefetch
from ..numerics.sparse_products import multiplier
from ..numerics.threads import for_slices

_TOLERANCE = 1e-5  # a tenth of what forecasts promise: absolute for opinions up to 1, else relative
_KINKED_TOLERANCE = 1e-3  # for a path that meets the bounds of an adaptive model
_NODES = (16, 32)  # so that a user's path fills whole cache lines
_MAX_PASSES = 2000
_MAX_GROWTH = 1e4
_SWINGING_PASSES = 12
_NEGLIGIBLE_RATE = 1e-9
_TERMS_AT_ONCE = 12
_EDGES_AHEAD = 24


def solve_whole_path(
    model: Model, opinion: Floats, intensity: Floats, horizons: Floats
) -> tuple[Floats, Floats, float | None] | None:
    """Like `evolve`; None if the path runs away, or has too much detail for this method.

    A surge of messages can make an adaptive model's opinions swing between their bounds. Following that would
    take long and tell nothing, so they stay as they are now, and count as diverged at once.
    """
    relaxing = model.alpha + np.outer(np.exp(-model.omega * horizons), opinion - model.alpha)
    for nodes in _NODES:
        grid = _Grid(nodes, float(horizons.max()), 2 / max(model.omega, model.nu))
        if (rates := _rates(model, intensity, horizons, grid.times if model.A.nnz else grid.times[:0])) is None:
            return None
        if not model.A.nnz:
            return relaxing, rates[0], None
        if (pull := _influence(model, opinion, rates[1], grid)) is None:
            break
        allowed = _KINKED_TOLERANCE if model.adaptive and nodes == _NODES[-1] else 3 * _TOLERANCE
        if (np.abs(pull @ grid.finest).max(axis=1) <= allowed * np.maximum(np.abs(relaxing).max(axis=0), 1)).all():
            return relaxing + (pull @ grid.interpolation(horizons)).T, rates[0], None
    return (np.tile(opinion, (len(horizons), 1)), rates[0], 0.0) if model.adaptive and rates else None


class _Grid:
    """Chebyshev points in log(1 + t/unit), in which decays of any speed are smooth. Paths start from 0 at time 0."""

    def __init__(self, nodes: int, end: float, unit: float) -> None:
        self._unit = unit
        self._span = math.log1p(end / unit)
        points = -np.cos(np.pi * np.arange(nodes + 1) / nodes)
        self.times = unit * np.expm1(self._span * (points[1:] + 1) / 2)
        self._to_series = np.linalg.inv(chebyshev.chebvander(points, nodes))[:, 1:]
        self.finest = self._to_series[-2:].T.astype(np.float32)  # the terms that tell how well a path is resolved
        slopes = chebyshev.chebval(points[1:], chebyshev.chebder(self._to_series)).T
        self._derivative = slopes * (2 / (self._span * (unit + self.times)))[:, None]

    def response(self, decay: float) -> np.ndarray:
        """y = push·response solves y' = push − decay·y."""
        return np.linalg.inv(self._derivative + decay * np.eye(len(self.times))).T.astype(np.float32)

    def interpolation(self, times: Floats) -> np.ndarray:
        weights = chebyshev.chebval(2 * np.log1p(times / self._unit) / self._span - 1, self._to_series)
        return np.asarray(weights * (times > 0), np.float32)


def _rates(model: Model, start: Floats, horizons: Floats, nodes: Floats) -> tuple[Floats, np.ndarray] | None:
    """At the horizons, a row each, and at the nodes, a column each.

    With v₀ = l(0) and v_k+1 = μ + B·v_k/ν, l(t) is the mean of v_k over a Poisson number k of mean νt.
    """
    ahead = np.tile(start, (len(horizons), 1))
    path = np.full((len(start), len(nodes)), start[:, None], np.float32)
    times = multiplier(model.B)
    term = start
    limit = _MAX_GROWTH * max(start.max(), _NEGLIGIBLE_RATE)
    steps = np.empty((_TERMS_AT_ONCE, len(start)))
    before = math.inf
    for k in range(_MAX_PASSES):
        term, last = model.mu + times(term) / model.nu, term
        steps[k % _TERMS_AT_ONCE] = step = term - last
        if not term.max() <= limit:
            return None
        change = float((np.abs(step) / (term + _NEGLIGIBLE_RATE)).max() * pdtrc(k, model.nu * horizons.max()))
        settled = _settled(change, before)
        before = change
        if settled or (k + 1) % _TERMS_AT_ONCE == 0:
            done = np.arange(k - k % _TERMS_AT_ONCE, k + 1)[:, None]
            ahead += pdtrc(done, model.nu * horizons).T @ steps[: len(done)]
            path += steps[: len(done)].T.astype(np.float32) @ pdtrc(done, model.nu * nodes).astype(np.float32)
        if settled:
            return np.maximum(ahead, 0), path
    return None


def _influence(model: Model, start: Floats, rates: np.ndarray, grid: _Grid) -> np.ndarray | None:
    """What followees' future messages add to each opinion at the nodes, by Picard's iteration."""
    graph = model.A
    response = grid.response(model.omega)
    fading = np.exp(-model.omega * grid.times).astype(np.float32)
    alpha, offset = (each.astype(np.float32)[:, None] for each in (model.alpha, start - model.alpha))
    pull = np.zeros_like(rates)
    outflow = _aligned(rates)
    next_outflow = _aligned(rates)
    changes = [0.0]
    before = math.inf
    cost = np.diff(graph.indptr) + 4.0

    def improve(first: int, stop: int) -> None:
        users = slice(first, stop)
        new = pull[users]
        if passes:
            new = _product(graph.indptr[first : stop + 1], graph.indices, graph.data, outflow) @ response
        opinions = alpha[users] + offset[users] * fading + new
        changes.append(float((np.abs(new - pull[users]) / np.maximum(np.abs(opinions), 1)).max()))
        pull[users] = new
        next_outflow[users] = rates[users] * model.expected_sentiment(opinions)

    limit = _MAX_GROWTH * max(np.abs(start).max(), np.abs(model.alpha).max(), 1)
    for passes in count():
        changes.clear()
        for_slices(improve, cost)
        outflow, next_outflow, change = next_outflow, outflow, float(np.max(changes))
        swinging = change > 0.1 and (passes > _SWINGING_PASSES if model.adaptive else np.abs(pull).max() > limit)
        if swinging or passes > _MAX_PASSES or not math.isfinite(change):
            break
        if passes and _settled(change, before):
            return pull
        before = change if passes else math.inf
    return None


def _settled(change: float, before: float) -> bool:
    """Whether this change and those still to come, if they shrink at the same rate, are within the tolerance."""
    return change <= _TOLERANCE * max(1 - change / before, 0.03) if change else True


def _aligned(like: np.ndarray) -> np.ndarray:
    """An array whose rows start where cache lines do."""
    room = np.empty(like.size + 16, np.float32)
    first = -room.ctypes.data % 64 // 4
    return room[first : first + like.size].reshape(like.shape)


@kernel
def _product(indptr: Ints, indices: Ints, weights: Floats, outflow: np.ndarray) -> np.ndarray:
    """Some rows of A·said. Waiting for memory is most of the work, so later rows are fetched meanwhile."""
    total = np.zeros((len(indptr) - 1, outflow.shape[1]), np.float32)
    for user in range(len(total)):
        for edge in range(indptr[user], indptr[user + 1]):
            prefetch(outflow, indices[min(edge + _EDGES_AHEAD, len(indices) - 1)])
            weight = np.float32(weights[edge])
            path = outflow[np.uint32(indices[edge])]
            sums = total[user]
            for node in range(len(path)):
                sums[node] += weight * path[node]
    return total
