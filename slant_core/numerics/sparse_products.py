"""Products with a large sparse matrix, on every core. SciPy's own use one, but release the interpreter's lock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from scipy import sparse

from .arrays import Floats, Sparse
from .threads import cores

_ENTRIES_PER_THREAD = 250_000


def multiplier(matrix: Sparse) -> Callable[[Floats], Floats]:
    """`matrix @ operand`, for any number of operands."""
    threads = min(cores(), matrix.nnz // _ENTRIES_PER_THREAD)
    if threads < 2:
        return matrix.__matmul__  # type: ignore[no-any-return]
    cuts = np.searchsorted(matrix.indptr, matrix.nnz * np.arange(1, threads) // threads)
    parts = [row_range(matrix, *bounds) for bounds in pairwise([0, *cuts, matrix.shape[0]])]

    def times(operand: Floats) -> Floats:
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(lambda part: part @ operand, parts)))

    return times


def row_range(matrix: Sparse, first: int, stop: int) -> Sparse:
    """`matrix[first:stop]` without a copy, which the constructor would make of a small part too."""
    part = sparse.csr_array((stop - first, matrix.shape[1]))
    entries = slice(matrix.indptr[first], matrix.indptr[stop])
    part.data = matrix.data[entries]
    part.indices = matrix.indices[entries]
    part.indptr = matrix.indptr[first : stop + 1] - matrix.indptr[first]
    return part
