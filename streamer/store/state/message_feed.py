"""The latest messages that a partition applied, for the watcher. They are kept in its feed, as a ring of pages.

Each write that moves the offset adds an entry, which leads from one offset to the next. So a reader knows exactly
what it has had already, and what it has missed.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec

from ..decoding import DamagedError, decode_count
from ..namespace import Namespace

MOST_PER_WRITE = 1000  # messages; of more, an entry holds a random sample
PAGES = 32
_PAGE_BYTES = 8192  # from which the next entry begins a new page
_HEADER = struct.Struct("<qqII")  # the two offsets, and the content's length and checksum

# For a script whose third key is the feed.
APPEND_MESSAGES = f"""
local function append_messages(entry)
    local number = tonumber(redis.call('HMGET', KEYS[3], 'page')[1] or 0) or 0
    local page = redis.call('HMGET', KEYS[3], 'page:' .. number % {PAGES})[1] or ''
    if #page >= {_PAGE_BYTES} then number, page = number + 1, '' end
    redis.call('HSET', KEYS[3], 'page', number, 'page:' .. number % {PAGES}, page .. entry)
end
"""


class FedMessages(msgspec.Struct, array_like=True):
    """Some of the `count` messages of one write. Times and sentiments are little-endian float64."""

    count: int
    users: list[str]
    times: bytes
    sentiments: bytes
    subjects: list[Sequence[str]] | None

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)


class FeedEntry(NamedTuple):
    """Of the write from one offset to the next. Its content is empty if that applied no message."""

    first: int
    next: int
    content: bytes

    def encode(self) -> bytes:
        return _HEADER.pack(self.first, self.next, len(self.content), zlib.crc32(self.content)) + self.content


class MessageFeed:
    """One reader of one partition's messages. It begins with the oldest that are still there."""

    def __init__(self, namespace: Namespace, partition: int) -> None:
        self.offset = 0  # up to which it has read
        self._redis = namespace.redis
        self._key = namespace.keys.feed(partition)
        self._page = 0
        self._unclaimed: list[FeedEntry] = []

    def read(self) -> None:
        """Fetch what is new, before the ring overwrites it. What is damaged is missed."""
        with suppress(DamagedError):
            last = decode_count(self._redis.hget(self._key, "page"))
            first = max(self._page if self._page <= last else 0, last - PAGES + 1)
            pages = self._redis.hmget(self._key, [f"page:{number % PAGES}" for number in range(first, last + 1)])
            self._page = last
            # In order, since the oldest page may have been overwritten between the two requests.
            for entry in sorted(entry for page in filter(None, pages) for entry in _entries(page)):
                if entry.first >= self.offset:
                    self._unclaimed.append(entry)
                    self.offset = entry.next

    def take(self, offset: int) -> list[FeedEntry]:
        """The entries up to this offset that have not been taken yet."""
        if self.offset < offset:
            self.read()
        taken = [entry for entry in self._unclaimed if entry.next <= offset]
        del self._unclaimed[: len(taken)]
        return taken


def _entries(page: bytes) -> Iterator[FeedEntry]:
    place = 0
    while place + _HEADER.size <= len(page):
        first, following, size, checksum = _HEADER.unpack_from(page, place)
        place += _HEADER.size + size
        content = page[place - size : place]
        if first < following and zlib.crc32(content) == checksum:
            yield FeedEntry(first, following, content)
