"""Small dense linear algebra for the per-user kernels.

Written as loops: numba's `np.linalg` and array expressions take several times longer to compile, and
the first refit of a new installation would wait for that.
"""

import math

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.jit import kernel


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def combine(weights: Floats, rows: Floats) -> Floats:
    """weights·rows."""
    total = np.zeros(rows.shape[1])
    for j in range(len(weights)):
        if weights[j] != 0:
            for i in range(len(total)):
                total[i] += weights[j] * rows[j, i]
    return total


@kernel
def project(rows: Floats, vector: Floats) -> Floats:
    """rows·vector."""
    result = np.empty(len(rows))
    for j in range(len(rows)):
        result[j] = dot(rows[j], vector)
    return result


@kernel
def gram(rows: Floats) -> Floats:
    """rows·rowsᵀ."""
    result = np.empty((len(rows), len(rows)))
    for j in range(len(rows)):
        for k in range(j + 1):
            result[j, k] = result[k, j] = dot(rows[j], rows[k])
    return result


@kernel
def transposed(rows: Floats) -> Floats:
    result = np.empty((rows.shape[1], rows.shape[0]))
    for j in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            result[i, j] = rows[j, i]
    return result


@kernel
def solve_shifted(matrix: Floats, shift: float, right: Floats) -> Floats:
    """Solve (matrix + shift·I)·x = right by Cholesky, for a positive semidefinite matrix."""
    size = len(right)
    factor = np.empty((size, size))
    inverse = np.empty(size)  # of its diagonal, since each step would wait for a division
    x = np.empty(size)
    for j in range(size):
        rest = matrix[j, j]
        solved = right[j]
        for k in range(j):
            entry = matrix[j, k]
            for i in range(k):
                entry -= factor[j, i] * factor[k, i]
            entry *= inverse[k]
            factor[j, k] = entry
            rest -= entry * entry
            solved -= entry * x[k]
        # Rounding can push the pivot of a dependent row below zero.
        inverse[j] = 1 / math.sqrt(max(rest + shift, shift, 1e-15 * matrix[j, j]))
        x[j] = solved * inverse[j]
    for j in range(size - 1, -1, -1):
        x[j] *= inverse[j]
        for k in range(j):
            x[k] -= factor[j, k] * x[j]
    return x


@kernel
def ridge_path(rows: Floats, targets: Floats, penalties: Floats) -> Floats:
    """For each penalty p, the w that minimises ‖w·rows − targets‖² + p·‖w‖²."""
    # With more features than observations the dual system is the smaller one.
    dual = rows.shape[0] > rows.shape[1]
    matrix = gram(transposed(rows) if dual else rows)
    right = targets if dual else project(rows, targets)
    path = np.empty((len(penalties), len(rows)))
    for p in range(len(penalties)):
        solution = solve_shifted(matrix, penalties[p], right)
        weights = project(rows, solution) if dual else solution
        for j in range(len(weights)):
            path[p, j] = weights[j]
    return path
