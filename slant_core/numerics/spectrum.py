"""The rightmost eigenvalue of a large sparse matrix, which decides stability."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from .arrays import Floats, Sparse
from .sparse_products import multiplier

_DENSE_BLOCK = 400
# Past so many entries, eight digits would take minutes. A margin needs three.
_LARGE = 200_000
_LARGE_STEPS = 40
_LARGE_TOLERANCE = 1e-3
_POWERS = 12


def abscissa(matrix: Sparse) -> float:
    """The largest real part of any eigenvalue; an upper bound on it where Arnoldi does not converge."""
    # The spectrum is the union of those of the strongly connected blocks. Taking them apart is
    # exact on the acyclic parts of a graph, where iterative methods are at their worst.
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    _, labels = connected_components(matrix, connection="strong")
    sizes = np.bincount(labels)
    best = float(matrix.diagonal()[sizes[labels] == 1].max(initial=-np.inf))
    entries = np.bincount(labels, np.diff(matrix.indptr))
    for label in np.flatnonzero((sizes > _DENSE_BLOCK) & (entries > _LARGE)):
        best = max(best, _large_abscissa(multiplier(matrix), labels == label))
        sizes[label] = 0
    members = np.flatnonzero(sizes[labels] > 1)
    members = members[np.argsort(labels[members], kind="stable")]
    return _small_abscissa(matrix[members][:, members], sizes[sizes > 1], best) if len(members) else best


def radius_or(bound: float, matrix: Sparse) -> float:
    """The spectral radius of a matrix without negative entries, or `bound` if it is no larger than that."""
    times = multiplier(matrix)
    reach = np.ones(matrix.shape[0])
    for _ in range(_POWERS):  # a power whose rows sum to less than 1 settles it cheaply
        if (reach := times(reach) / bound).max() < 1 - 1e-9:
            return bound
    return max(abscissa(matrix), bound)


def arnoldi_abscissa(operator: Any) -> float:
    size = operator.shape[0]
    start = np.random.default_rng(0).uniform(0.5, 1, size)
    values = eigs(
        operator, 3, which="LR", v0=start, ncv=min(30, size), tol=1e-8, maxiter=200, return_eigenvectors=False
    )
    return float(values.real.max())


def _small_abscissa(blocks: Sparse, sizes: np.ndarray, best: float) -> float:
    """Of consecutive diagonal blocks. Most are passed over by the sums of their rows, which bound them."""
    starts = np.cumsum(sizes) - sizes
    bounds = np.maximum.reduceat(abs(blocks).sum(axis=1), starts)
    for index in np.argsort(-bounds):
        if bounds[index] <= best:
            break
        part = slice(starts[index], starts[index] + sizes[index])
        best = max(best, _block_abscissa(blocks[part, part]))
    return best


def _block_abscissa(block: sparse.csr_array) -> float:
    if block.shape[0] <= _DENSE_BLOCK:
        return float(np.linalg.eigvals(block.toarray()).real.max())
    with suppress(ArpackError):
        return arnoldi_abscissa(block)
    return float(min(abs(block).sum(axis=0).max(), abs(block).sum(axis=1).max()))


def _large_abscissa(times: Callable[[Floats], Floats], inside: np.ndarray) -> float:
    """One run of Arnoldi's method on the block: its rightmost Ritz value, which is an estimate."""
    basis = np.empty((_LARGE_STEPS + 1, len(inside)))
    reduced = np.zeros((_LARGE_STEPS + 1, _LARGE_STEPS))
    start = np.random.default_rng(0).uniform(0.5, 1, len(inside)) * inside
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, _LARGE_STEPS + 1):
        image = times(basis[size - 1]) * inside
        reduced[:size, size - 1] = basis[:size] @ image
        image -= reduced[:size, size - 1] @ basis[:size]
        reduced[size, size - 1] = length = np.linalg.norm(image)
        values, vectors = np.linalg.eig(reduced[:size, :size])
        rightmost = np.argmax(values.real)
        residual = length * abs(vectors[-1, rightmost])
        if length < 1e-12 or (size >= _LARGE_STEPS // 3 and residual < _LARGE_TOLERANCE * abs(values[rightmost])):
            break
        basis[size] = image / length
    return float(values[rightmost].real)
