"""Many fields of a partition's hash at once, with no Python object for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from slant_core.numerics.arrays import Ints
from slant_core.numerics.jit import kernel

from ..keys import PAIR_MARK, SEPARATOR
from .partitions import Page

Bytes = NDArray[np.uint8]

_FIELDS_PER_PAGE = 250
_STRING = 0xDB  # in MessagePack, followed by four bytes of length
_HEADER_BYTES = 5


@dataclass(frozen=True)
class Fields:
    """Field i is `content[bounds[i] : bounds[i + 1]]`, which ends with the separator."""

    content: Bytes
    bounds: Ints

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        joined = "\0".join([*texts, ""]).encode()
        if joined.count(b"\0") > len(texts):
            return cls.of_bytes(list(map(str.encode, texts)))
        return cls._split(joined.replace(b"\0", SEPARATOR))

    @classmethod
    def of_bytes(cls, fields: Sequence[bytes]) -> Self:
        return cls._split(SEPARATOR.join([*fields, b""]))

    @classmethod
    def _split(cls, joined: bytes) -> Self:
        content = np.frombuffer(bytearray(joined), np.uint8)
        return cls(content, np.append(0, np.flatnonzero(content == ord(SEPARATOR)) + 1))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def tolist(self) -> list[bytes]:
        return self.content[: self.bounds[-1]].tobytes().split(SEPARATOR)[:-1]

    def take(self, places: Ints) -> "Fields":
        return Fields(*_gather(self.content, self.bounds, places))

    def paired(self, places: Ints, subjects: "Fields") -> "Fields":
        """The field of each subject's pair with the user at its place."""
        content = np.append(self.content, subjects.content)
        both = Fields(content, np.append(self.bounds[:-1], subjects.bounds + len(self.content)))
        halves = both.take(np.column_stack([places, len(self) + np.arange(len(subjects))]).ravel())
        halves.content[halves.bounds[1::2] - 1] = ord(PAIR_MARK)
        return Fields(halves.content, halves.bounds[::2].copy())

    def pages(self, records: Bytes) -> list[Page]:
        """As a commit takes them. `records` has a row for each field."""
        packed, packed_bounds = _pack(self.content, self.bounds, records)
        pages = []
        for first in range(0, len(self), _FIELDS_PER_PAGE):
            stop = min(first + _FIELDS_PER_PAGE, len(self))
            names = self.content[self.bounds[first] : self.bounds[stop] - 1]
            pages.append(Page(names.data, packed[packed_bounds[first] : packed_bounds[stop]].data))
        return pages


@kernel
def _gather(content: Bytes, bounds: Ints, places: Ints) -> tuple[Bytes, Ints]:
    new_bounds = np.zeros(len(places) + 1, np.int64)
    for i, place in enumerate(places):
        new_bounds[i + 1] = new_bounds[i] + bounds[place + 1] - bounds[place]
    gathered = np.empty(new_bounds[-1], np.uint8)
    for i, place in enumerate(places):
        _copy(content[bounds[place] : bounds[place + 1]], gathered[new_bounds[i] :])
    return gathered, new_bounds


@kernel
def _pack(content: Bytes, bounds: Ints, records: Bytes) -> tuple[Bytes, Ints]:
    """Each field and its record as MessagePack strings. Libraries write bytes as a type that Redis cannot read."""
    new_bounds = np.zeros(len(bounds), np.int64)
    packed = np.empty(bounds[-1] + records.size + 2 * _HEADER_BYTES * len(records), np.uint8)
    for i in range(len(records)):
        end = _put_string(content[bounds[i] : bounds[i + 1] - 1], packed, new_bounds[i])
        new_bounds[i + 1] = _put_string(records[i], packed, end)
    return packed, new_bounds


@kernel
def _put_string(string: Bytes, packed: Bytes, start: int) -> int:
    packed[start] = _STRING
    for byte in range(4):
        packed[start + 4 - byte] = (len(string) >> 8 * byte) & 0xFF
    _copy(string, packed[start + _HEADER_BYTES :])
    return start + _HEADER_BYTES + len(string)


@kernel
def _copy(source: Bytes, target: Bytes) -> None:
    """numba's own assignment to a slice is many times slower."""
    for i in range(len(source)):
        target[i] = source[i]
