"""The rightmost eigenvalue of a large sparse matrix, which decides stability."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from .arrays import Sparse

_DENSE_BLOCK = 400


def abscissa(matrix: Sparse) -> float:
    """The largest real part of any eigenvalue; an upper bound on it where Arnoldi does not converge."""
    # The spectrum is the union of those of the strongly connected blocks. Taking them apart is
    # exact on the acyclic parts of a graph, where iterative methods are at their worst.
    _, labels = connected_components(matrix != 0, connection="strong")
    sizes = np.bincount(labels)
    best = float(matrix.diagonal()[sizes[labels] == 1].max(initial=-np.inf))
    order, stops = np.argsort(labels, kind="stable"), np.cumsum(sizes)
    for label in np.flatnonzero(sizes > 1):
        members = order[stops[label] - sizes[label] : stops[label]]
        best = max(best, _block_abscissa(matrix[members][:, members]))
    return best


def arnoldi_abscissa(operator: Any) -> float:
    size = operator.shape[0]
    start = np.random.default_rng(0).uniform(0.5, 1, size)
    values = eigs(
        operator, 3, which="LR", v0=start, ncv=min(30, size), tol=1e-8, maxiter=200, return_eigenvectors=False
    )
    return float(values.real.max())


def _block_abscissa(block: Sparse) -> float:
    if block.shape[0] <= _DENSE_BLOCK:
        return float(np.linalg.eigvals(block.toarray()).real.max())
    with suppress(ArpackError):
        return arnoldi_abscissa(block)
    return float(min(abs(block).sum(axis=0).max(), abs(block).sum(axis=1).max()))
