"""The solver behind each user's rates: maximise Σ_i log (w·rows)_i − Σ_j w_j over w ≥ 0.

Dividing each feature by its integral gives the Hawkes likelihood this form; w_j is then the number of
messages that source j explains. The optimum is sparse, so Newton's method runs on a small working set.
With Σw = n and g_j = Σ_i rows_ji / rate_i, the optimum is at most n·log(max g) higher: that duality
gap is the test of convergence.
"""

import math

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.jit import kernel
from .linear import combine, gram, project, solve_shifted

GAP_TOLERANCE = 1e-6  # in log-likelihood, per thousand messages or part of it
_MAX_STEPS = 500
_ENTERING = 6  # the fewest sources that may join the working set in one step
_DAMPING = 1e-11


@kernel
def gap_allowed(messages: int) -> float:
    return GAP_TOLERANCE * max(1.0, messages / 1000)


@kernel
def solve_mixture(rows: Floats) -> tuple[Floats, float]:
    """The weights, and the bound on how far their value is below the optimum. Row 0 must be positive."""
    sources, count = rows.shape
    weights, inverse, gap = np.zeros(sources), np.empty(count), np.inf
    weights[0] = count
    for _ in range(_MAX_STEPS):
        total = 0.0
        for j in range(sources):
            total += weights[j]
        for j in range(sources):
            weights[j] *= count / total
        rates = combine(weights, rows)
        for i in range(count):
            inverse[i] = 1 / rates[i]
        gains, best = project(rows, inverse), 1.0
        for j in range(sources):
            best = max(best, gains[j])
        gap = count * math.log(best)
        if gap <= gap_allowed(count):
            break
        if not _newton_step(rows, inverse, gains, _working_set(weights, gains), weights):
            break
    return weights, gap


@kernel
def _working_set(weights: Floats, gains: Floats) -> Ints:
    """The sources in use, and those that promise most."""
    chosen, left, size = np.empty(len(weights), np.int64), gains.copy(), 0
    for j in range(len(weights)):
        if weights[j] > 0:
            chosen[size], left[j] = j, 0.0
            size += 1
    for _ in range(max(_ENTERING, size)):
        best = 0
        for j in range(len(left)):
            if left[j] > left[best]:
                best = j
        if left[best] <= 1:
            break
        chosen[size], left[best] = best, 0.0
        size += 1
    return chosen[:size]


@kernel
def _newton_step(rows: Floats, inverse: Floats, gains: Floats, chosen: Ints, weights: Floats) -> bool:
    size, count = len(chosen), len(inverse)
    # Rows of unit length give the Hessian a unit diagonal, whatever the scale of each source.
    unit, length = np.empty((size, count)), np.empty(size)
    ascent, lowest = np.empty(size), np.empty(size)
    for k in range(size):
        squares = 1e-300
        for i in range(count):
            unit[k, i] = rows[chosen[k], i] * inverse[i]
            squares += unit[k, i] * unit[k, i]
        length[k] = math.sqrt(squares)
        for i in range(count):
            unit[k, i] /= length[k]
        ascent[k], lowest[k] = (gains[chosen[k]] - 1) / length[k], -weights[chosen[k]] * length[k]
    move = _bounded_newton(gram(unit), ascent, lowest)
    change = combine(move, unit)  # of each rate, relative
    promised, spent, step = 0.0, 0.0, 1.0
    for k in range(size):
        promised += ascent[k] * move[k]
        spent += move[k] / length[k]
    for i in range(count):
        # A rate that collapses would take many steps to recover.
        if step * change[i] < -0.9:
            step = -0.9 / change[i]
    while promised > 0 and step > 1e-12:
        gained = -step * spent
        for i in range(count):
            gained += math.log1p(step * change[i])
        if promised < 1e-6 or gained >= 1e-4 * step * promised:
            for k in range(size):
                weights[chosen[k]] = max(step * move[k] - lowest[k], 0.0) / length[k]
            return True
        step /= 2
    return False


@kernel
def _bounded_newton(hessian: Floats, ascent: Floats, lowest: Floats) -> Floats:
    """Maximise ascent·d − d·hessian·d/2 over d ≥ lowest, by an active-set method that starts at 0."""
    size = len(ascent)
    move, held, free = np.zeros(size), np.zeros(size), np.empty(size, np.int64)
    pull = ascent.copy()
    for _ in range(10 * size):
        count = 0
        for k in range(size):
            if held[k] == 0:
                free[count] = k
                count += 1
        block, right = np.empty((count, count)), np.empty(count)
        for a in range(count):
            right[a] = pull[free[a]]
            for b in range(count):
                block[a, b] = hessian[free[a], free[b]]
        towards, reach, blocking = solve_shifted(block, _DAMPING, right), 1.0, -1
        for a in range(count):
            room = lowest[free[a]] - move[free[a]]
            if reach * towards[a] < room:
                reach, blocking = room / towards[a], free[a]
        for a in range(count):
            move[free[a]] = max(move[free[a]] + reach * towards[a], lowest[free[a]])
        if blocking >= 0:
            move[blocking], held[blocking] = lowest[blocking], 1
        curvature, release, strongest = project(hessian, move), -1, 1e-13
        for k in range(size):
            pull[k] = ascent[k] - curvature[k]
            if held[k] != 0 and pull[k] > strongest:
                release, strongest = k, pull[k]
        if blocking < 0:
            if release < 0:
                break
            held[release] = 0
    return move
