"""A file in a hash: its pieces are numbered from 0, and all but the last have one size."""

import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from slant_core.model.bundle import Span, blocks_of, cut_from

_BYTES_AT_ONCE = 1 << 20  # few enough not to hold up lookups


class MissingPieceError(Exception):
    """The file was deleted, or was never there."""


def in_batches(content: bytes, size: int) -> Iterator[list[int | bytes]]:
    """Some pieces at a time, each after its number."""
    pieces = enumerate(content[start : start + size] for start in range(0, len(content), size))
    while batch := list(islice(pieces, _at_once(size))):
        yield [part for piece in batch for part in piece]


class Pieces:
    """`tail` is the last two. It reads no piece twice for `spans`."""

    def __init__(self, redis: Any, key: str) -> None:
        self._redis = redis
        self._key = key
        self._count = max(redis.hlen(key), 1)
        numbers = range(self._count)[-2:]
        last = self._request(numbers)
        self._size = max(len(last[0]), 1)
        self._known = dict(zip(numbers, last, strict=True))
        self.tail = b"".join(last)

    def whole(self) -> io.BytesIO:
        content = io.BytesIO()
        content.writelines(self._fetch(range(self._count)))
        return content

    def spans(self, spans: Sequence[Span]) -> list[bytes]:
        if any(not 0 <= first <= stop <= self._count * self._size for first, stop in spans):
            raise ValueError("an array lies beyond the last piece")
        missing = sorted(set().union(*(blocks_of(span, self._size) for span in spans)) - self._known.keys())
        for number, piece in zip(missing, self._fetch(missing), strict=True):
            if len(piece) != self._size:
                raise ValueError(f"piece {number} has {len(piece)} bytes, not {self._size}")
            self._known[number] = piece
        return [cut_from(self._known, span, self._size) for span in spans]

    def _fetch(self, numbers: Sequence[int]) -> Iterator[bytes]:
        step = _at_once(self._size)
        for first in range(0, len(numbers), step):
            yield from self._request(numbers[first : first + step])

    def _request(self, numbers: Sequence[int]) -> list[bytes]:
        pieces: list[bytes] = self._redis.hmget(self._key, list(numbers))
        if None in pieces:
            raise MissingPieceError
        return pieces


def _at_once(size: int) -> int:
    return max(_BYTES_AT_ONCE // size, 1)
