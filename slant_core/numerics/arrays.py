"""Array types and the small helpers that every part shares."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array
Progress: TypeAlias = Callable[[str, float], None]  # the stage's name, and the fraction of it done
Report: TypeAlias = Callable[[float], None]  # the same within one stage


def silent(stage: str, done: float) -> None:
    """The progress callback of a caller who gave none."""


def unreported(done: float) -> None:
    """Likewise, within one stage."""


def share(progress: Progress, stage: str, part: int, parts: int) -> Report:
    """A reporter for one of a stage's equal parts."""
    return lambda done: progress(stage, (part + done) / parts)


def finite(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    """A fresh one-dimensional array of finite numbers."""
    try:
        array = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if array.ndim != 1 or length not in (None, len(array)):
        expected = "a flat list of" if length is None else length
        raise InputError(f"{name} has shape {array.shape}; expected {expected} values")
    if not np.isfinite(array).all():
        at = int(np.argmin(np.isfinite(array)))
        raise InputError(f"{name}[{at}] is {array[at]}; it must be finite")
    return array


def positive(name: str, value: float) -> float:
    if not 0 < value < np.inf:
        raise InputError(f"{name} is {value}; it must be positive and finite")
    return float(value)


def positions(names: Sequence[str], among: Sequence[str]) -> Ints:
    """Where each name stands in `among`, or -1."""
    if names is among or names == among[: len(names)]:
        return np.arange(len(names))
    index = {name: i for i, name in enumerate(among)}
    return np.fromiter((index.get(name, -1) for name in names), np.int64, len(names))


def distinct(values: Ints) -> Ints:
    """In order. `np.unique` hashes first, which takes many times as long."""
    ascending = np.sort(values)
    return np.append(ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]])


def with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """The array itself if it has so many rows, or else a copy with zeros to spare, so that growing is cheap."""
    if rows <= len(array):
        return array
    grown = np.zeros((rows + len(array) // 2, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def square_matrix(name: str, values: Any, size: int, copy: bool = True) -> Sparse:
    """A CSR matrix of finite numbers, in canonical form. Without `copy`, it may share and reorder `values`."""
    try:
        matrix = sparse.csr_array(values, dtype=np.float64, copy=copy)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix of numbers: {error}") from None
    if matrix.shape != (size, size):
        raise InputError(f"{name} has shape {matrix.shape}; expected {size} × {size}")
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} holds NaN or infinity")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    # One index type, so that each kernel is compiled once.
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def with_weights(graph: Sparse, weights: Floats) -> Sparse:
    return sparse.csr_array((weights, graph.indices, graph.indptr), shape=graph.shape)
