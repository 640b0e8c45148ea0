"""Array types and the small helpers that every part shares."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count, repeat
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


def numbers(name: str, values: Any) -> Floats:
    """A fresh array of at least one dimension. What is missing becomes NaN."""
    try:
        array = np.atleast_1d(values if np.ma.is_masked(values) else np.asarray(values))
        # NumPy would drop a time's unit, or an imaginary part, without an error.
        for kind in set(map(type, array.flat)) if array.dtype == object else [array.dtype.type]:
            if issubclass(kind, np.datetime64 | np.timedelta64 | np.complexfloating):
                raise TypeError(f"{kind.__name__} does not fit here")
        return np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def single(name: str, values: Floats) -> float:
    if values.shape != (1,) or np.isnan(values[0]):
        raise InputError(f"{name} must be one number, not {values.squeeze()!s:.40}")
    return float(values[0])


def finite(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    """A fresh one-dimensional array of finite numbers."""
    array = numbers(name, values)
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


def positions(names: Sequence[str | bytes], among: Sequence[str | bytes]) -> Ints:
    """Where each name stands in `among`, or -1."""
    if names is among or names == among[: len(names)]:
        return np.arange(len(names))
    with suppress(IndexError, ValueError):  # to find them side by side is much quicker than to index them all
        if names == among[(first := among.index(names[0])) : first + len(names)]:
            return first + np.arange(len(names))
    index = dict(zip(among, count()))
    return np.fromiter(map(index.get, names, repeat(-1)), np.int64, len(names))


def distinct(values: Ints) -> Ints:
    """In order. `np.unique` hashes first, which takes many times as long."""
    ascending = np.sort(values)
    return np.append(ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]])


def with_room(array: NDArray[Any], rows: int, spare: float = 0.5) -> NDArray[Any]:
    """The array itself if it has so many rows, or else a copy with zeros, `spare` times its length more than needed."""
    if rows <= len(array):
        return array
    grown = np.zeros((rows + int(spare * len(array)), *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def square_matrix(name: str, values: Any, size: int, copy: bool = True) -> Sparse:
    """A CSR matrix of finite numbers, in canonical form. Without `copy`, it may share and reorder `values`."""
    if sparse.issparse(values) and values.format in ("csr", "csc"):
        check_compressed(name, values.indices, values.indptr, values.shape[-1 if values.format == "csr" else 0])
    try:
        matrix = sparse.csr_array(values, dtype=np.float64, copy=copy)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError, OverflowError) as error:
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


def check_compressed(name: str, indices: NDArray[Any], indptr: NDArray[Any], width: int) -> None:
    """SciPy's compiled code trusts these arrays, and can run on them before its own check does."""
    if any(array.ndim != 1 or array.dtype.kind not in "iu" for array in (indices, indptr)):
        raise InputError(f"{name} is not a matrix: indices and indptr must be flat lists of integers")
    if not len(indptr) or indptr[0] != 0 or indptr[-1] > len(indices) or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"{name} is not a matrix: indptr must rise from 0 to the number of entries")
    used = indices[: indptr[-1]]
    if len(used) and not 0 <= used.min() <= used.max() < width:
        raise InputError(f"{name} is not a matrix: an index is not from 0 to {width - 1}")


def with_weights(graph: Sparse, weights: Floats) -> Sparse:
    return sparse.csr_array((weights, graph.indices, graph.indptr), shape=graph.shape)
