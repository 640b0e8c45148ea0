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
    weights = np.zeros(sources)
    inverse = np.empty(count)
    gap = np.inf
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
        gains = project(rows, inverse)
        best = 1.0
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
    chosen = np.empty(len(weights), np.int64)
    left = gains.copy()
    size = 0
    for j in range(len(weights)):
        if weights[j] > 0:
            chosen[size] = j
            left[j] = 0.0
            size += 1
    for _ in range(max(_ENTERING, size)):
        best = 0
        for j in range(len(left)):
            if left[j] > left[best]:
                best = j
        if left[best] <= 1:
            break
        chosen[size] = best
        left[best] = 0.0
        size += 1
    return chosen[:size]


@kernel
def _newton_step(rows: Floats, inverse: Floats, gains: Floats, chosen: Ints, weights: Floats) -> bool:
    size = len(chosen)
    count = len(inverse)
    # Rows of unit length give the Hessian a unit diagonal, whatever the scale of each source.
    unit = np.empty((size, count))
    length = np.empty(size)
    ascent = np.empty(size)
    lowest = np.empty(size)
    for k in range(size):
        squares = 1e-300
        for i in range(count):
            unit[k, i] = rows[chosen[k], i] * inverse[i]
            squares += unit[k, i] * unit[k, i]
        length[k] = math.sqrt(squares)
        for i in range(count):
            unit[k, i] /= length[k]
        ascent[k] = (gains[chosen[k]] - 1) / length[k]
        lowest[k] = -weights[chosen[k]] * length[k]
    move = _bounded_newton(gram(unit), ascent, lowest)
    change = combine(move, unit)  # of each rate, relative
    promised = 0.0
    spent = 0.0
    step = 1.0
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
    move = np.zeros(size)
    held = np.zeros(size)
    free = np.empty(size, np.int64)
    pull = ascent.copy()
    for _ in range(10 * size):
        count = 0
        for k in range(size):
            if held[k] == 0:
                free[count] = k
                count += 1
        block = np.empty((count, count))
        right = np.empty(count)
        for a in range(count):
            right[a] = pull[free[a]]
            for b in range(count):
                block[a, b] = hessian[free[a], free[b]]
        towards = solve_shifted(block, _DAMPING, right)
        reach = 1.0
        blocking = -1
        for a in range(count):
            room = lowest[free[a]] - move[free[a]]
            if reach * towards[a] < room:
                reach = room / towards[a]
                blocking = free[a]
        for a in range(count):
            move[free[a]] = max(move[free[a]] + reach * towards[a], lowest[free[a]])
        if blocking >= 0:
            move[blocking] = lowest[blocking]
            held[blocking] = 1
        curvature = project(hessian, move)
        release = -1
        strongest = 1e-13
        for k in range(size):
            pull[k] = ascent[k] - curvature[k]
            if held[k] != 0 and pull[k] > strongest:
                release = k
                strongest = pull[k]
        if blocking < 0:
            if release < 0:
                break
            held[release] = 0
    return move
