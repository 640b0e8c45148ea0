"""A, B and the follow graph in a model file: plain, as SciPy holds them, or packed into one list of edges.

| Packed array | Holds, by follower and then by followee                                          |
|--------------|----------------------------------------------------------------------------------|
| edges        | The followee's place, times 16, plus the flags below                             |
| edges.A      | The weights of A                                                                 |
| edges.B      | Those of B that begin a row or differ from the one before                        |
| edges.starts | A row for each user, and one more: where its part of the three arrays above begins |

Each number is a row of little-endian bytes, less those that are zero in all: an edge's highest, a weight's lowest.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..numerics.arrays import Floats, Sparse, check_compressed, with_weights
from .bundle import Arrays, Bundle

Matrices: TypeAlias = dict[str, Sparse]  # "A", "B" and, in an adaptive model, "graph"

MANY_EDGES = 100_000  # from here on, they are most of a model's size
_SPARE_BITS = 40  # of a weight's 64, which leaves it 13 significant ones

_FLAG_OF = {"A": 1, "B": 2, "graph": 4}
_NEW_B = 8
_FLAG_BITS = 4
_PACKED = ("edges", "edges.A", "edges.B")


def shortened(matrix: Sparse) -> Sparse:
    """A large matrix with each weight rounded, by at most one part in 8,192, so that it packs into three bytes."""
    if matrix.nnz < MANY_EDGES:
        return matrix
    bits = matrix.data.view(np.uint64) + (1 << _SPARE_BITS - 1)
    bits >>= _SPARE_BITS
    bits <<= _SPARE_BITS
    return with_weights(matrix, bits.view(np.float64))


def plain(matrices: Matrices) -> Arrays:
    arrays = {f"{name}.data": matrices[name].data for name in ("A", "B")}
    for name, matrix in matrices.items():
        arrays |= {f"{name}.indices": matrix.indices, f"{name}.indptr": matrix.indptr}
    return arrays


def packed(matrices: Matrices) -> Arrays:
    A = matrices["A"]
    B = matrices["B"]
    flags = {name: np.full(matrix.nnz, _FLAG_OF[name], np.uint8) for name, matrix in matrices.items()}
    is_new = np.ones(B.nnz + 1, bool)  # with room for the start of empty rows at the end
    is_new[1:-1] = B.data[1:] != B.data[:-1]
    is_new[B.indptr] = True
    is_new = is_new[:-1]
    flags["B"][is_new] |= _NEW_B
    union: Sparse = sum(with_weights(matrix, flags[name]) for name, matrix in matrices.items())
    union.sort_indices()

    highest = (A.shape[0] << _FLAG_BITS) - 1
    edges = union.indices.astype(np.min_scalar_type(highest).newbyteorder("<"))
    edges <<= _FLAG_BITS
    edges |= union.data
    return {
        "edges": _as_bytes(edges)[:, : (highest.bit_length() + 7) // 8],
        "edges.A": _high_bytes(A.data),
        "edges.B": _high_bytes(B.data[is_new]),
        "edges.starts": np.column_stack([union.indptr, A.indptr, _count_before(is_new)[B.indptr]]),
    }


def read_matrices(arrays: Arrays, users: int) -> Matrices:
    """It takes what it reads out of `arrays`, to free it. A matrix has as many rows as they hold."""
    if "edges" in arrays:
        return _unpacked(arrays, users)
    names = [name for name in _FLAG_OF if name != "graph" or "graph.indptr" in arrays]
    return {
        name: _matrix(
            name,
            None if name == "graph" else arrays.pop(f"{name}.data"),
            arrays.pop(f"{name}.indices"),
            arrays.pop(f"{name}.indptr"),
            users,
        )
        for name in names
    }


def read_row(bundle: Bundle, place: int, users: int) -> Matrices:
    """One user's row of each matrix."""
    tables = [name for name in ("edges.starts", *(f"{name}.indptr" for name in _FLAG_OF)) if name in bundle]
    starts = bundle.gather({name: [(place, place + 2)] for name in tables})
    if "edges" in bundle:
        spans = dict(zip(_PACKED, starts["edges.starts"].T, strict=True))
    else:
        parts = {table.replace("indptr", part): table for table in tables for part in ("data", "indices")}
        spans = {name: starts[table] for name, table in parts.items() if name in bundle}
    arrays = bundle.gather({name: [(first, stop)] for name, (first, stop) in spans.items()})
    return read_matrices(arrays | {name: table - table[0] for name, table in starts.items()}, users)


def _unpacked(arrays: Arrays, users: int) -> Matrices:
    followees, flags = _split(arrays.pop("edges"))
    starts, starts_of_a, starts_of_b = arrays["edges.starts"].T
    check_compressed("edges", followees, starts, users)

    def matrix(name: str, weights: Floats | None) -> Sparse:
        held = flags & _FLAG_OF[name] > 0
        indptr = _count_before(held)[starts]
        return _matrix(name, weights, followees[held], indptr, users)

    is_new = flags[flags & _FLAG_OF["B"] > 0] & _NEW_B > 0
    new_before = _count_before(is_new)
    if not is_new[:1].all() or new_before[-1] != len(arrays["edges.B"]):
        raise ValueError("the weights of B do not match its edges")
    B = matrix("B", _floats(arrays.pop("edges.B"))[new_before[1:] - 1])
    if (new_before[B.indptr] != starts_of_b).any():
        raise ValueError("the rows of B do not match its edges")
    del new_before
    A = matrix("A", _floats(arrays.pop("edges.A")))
    if (A.indptr != starts_of_a).any():
        raise ValueError("the rows of A do not match its edges")
    return {"B": B, "A": A, "graph": matrix("graph", None)}


def _split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges' followees and flags."""
    width = rows.shape[1]
    edges = np.zeros(len(rows), "<u4" if width <= 4 else "<u8")
    _as_bytes(edges)[:, :width] = rows
    edges >>= _FLAG_BITS
    return edges.astype(np.int32), rows[:, 0] & (1 << _FLAG_BITS) - 1


def _matrix(name: str, weights: Floats | None, indices: np.ndarray, indptr: np.ndarray, users: int) -> Sparse:
    check_compressed(name, indices, indptr, users)
    if indptr[-1] != len(indices):
        raise ValueError(f"some entries of {name} are in no row")
    values = np.ones(len(indices), bool) if weights is None else weights
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1, users))


def _count_before(mask: np.ndarray) -> np.ndarray:
    """For each place, and for the end."""
    counts = np.zeros(len(mask) + 1, np.int32)
    counts[1:] = mask
    return np.cumsum(counts, out=counts)


def _high_bytes(weights: Floats) -> np.ndarray:
    used = int(np.bitwise_or.reduce(weights.view(np.uint64))).to_bytes(8, "little")
    width = max(len(used.lstrip(b"\0")), 1)
    return _as_bytes(weights.astype("<f8", copy=False))[:, -width:]


def _floats(rows: np.ndarray) -> Floats:
    weights = np.zeros(len(rows), "<f8")
    _as_bytes(weights)[:, -rows.shape[1] :] = rows
    return weights


def _as_bytes(numbers: np.ndarray) -> np.ndarray:
    return numbers.view(np.uint8).reshape(-1, numbers.itemsize)
