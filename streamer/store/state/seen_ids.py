"""The ids of a partition's latest messages, as digests: each takes the same room, and none names anybody."""

import zlib
from collections import deque
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple, Self

import msgspec
import numpy as np

from slant_core.numerics.arrays import Ints

_DIGEST_BYTES = 16


class IdsExtent(msgspec.Struct, frozen=True):
    """Which bytes of the stored digests go with an offset."""

    first: int
    stop: int
    checksum: int  # of all before `stop`


class IdsWrite(NamedTuple):
    """At position 0 it replaces all that is stored."""

    position: int
    content: bytes
    extent: IdsExtent


class SeenIds:
    def __init__(self, digests: bytes = b"") -> None:
        self._order = deque(digests[first : first + _DIGEST_BYTES] for first in range(0, len(digests), _DIGEST_BYTES))
        self._count = len(self._order)
        self._latest = {digest: number for number, digest in enumerate(self._order)}
        self._unwritten: list[bytes] = []
        self._written: IdsExtent | None = None

    @classmethod
    def stored(cls, content: bytes, extent: IdsExtent) -> Self | None:
        """None if the content is not what was written with that extent."""
        if len(content) < extent.stop or zlib.crc32(content[: extent.stop]) != extent.checksum:
            return None
        return cls(content[extent.first : extent.stop])

    def __bytes__(self) -> bytes:
        return b"".join(self._order)

    def first_seen(self, ids: Sequence[str], window: int) -> Ints:
        """The rows whose id is not among the `window` before it. A repeat is remembered like any other."""
        rows = []
        self._keep(window)
        for row, identity in enumerate(ids):
            digest = blake2b(identity.encode(errors="surrogatepass"), digest_size=_DIGEST_BYTES).digest()
            if digest not in self._latest:
                rows.append(row)
            self._latest[digest] = self._count
            self._count += 1
            self._order.append(digest)
            if self._written:
                self._unwritten.append(digest)
            self._keep(window)
        return np.array(rows, np.int64)

    def next_write(self) -> IdsWrite:
        """What is new since the last call or, once half of what is stored has left the window, all of it."""
        held = len(self._order) * _DIGEST_BYTES
        content = b"".join(self._unwritten)
        before = self._written
        if before is None or before.stop + len(content) > 2 * held:
            before = IdsExtent(0, 0, 0)
            content = bytes(self)
        stop = before.stop + len(content)
        self._written = IdsExtent(stop - held, stop, zlib.crc32(content, before.checksum))
        self._unwritten = []
        return IdsWrite(before.stop, content, self._written)

    def _keep(self, window: int) -> None:
        while len(self._order) > window:
            number = self._count - len(self._order)
            if self._latest[oldest := self._order.popleft()] == number:
                del self._latest[oldest]
