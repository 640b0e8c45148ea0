"""The change feed: the names of the records that a partition's latest writes changed.

It is a ring of entries in a hash beside the state. Each entry leads from one stored offset to the next, and the
offset decides the state. So a reader that can follow the entries from its offset to the present one has missed nothing.
"""

from collections.abc import Sequence
from enum import Enum

from ..decoding import decode_count
from ..keys import OFFSET, SEPARATOR
from ..namespace import Namespace

SLOTS = 512

# For a script whose third key is the feed. `fields` are joined by the separator.
APPEND = rf"""
local function append(before, after, fields)
    local count = tonumber(redis.call('HMGET', KEYS[3], 'count')[1] or 0) or 0
    redis.call('HSET', KEYS[3], 'count', count + 1, count % {SLOTS}, before .. '\254' .. after .. '\254' .. fields)
end
"""


class Gap(Enum):
    """Why the feed cannot say what has changed."""

    MISSED = "it has overrun, Redis was restored, or a consumer of an earlier release is writing"
    ERASED = "the state was erased from, or rebuilt"


class Feed:
    """One reader's place in one partition's feed. It begins at the present offset."""

    def __init__(self, namespace: Namespace, partition: int) -> None:
        self._redis = namespace.redis
        self._key = namespace.keys.feed(partition)
        self._count = self._read_count()
        # After the count, so that no entry from this offset on is passed over.
        self._offset: bytes = self._redis.hget(namespace.keys.state(partition), OFFSET) or b""

    @property
    def stamp(self) -> bytes:
        """It changes with each erasure and rebuild."""
        return _stamp(self._offset)

    def changes_through(self, offset: bytes) -> list[bytes] | Gap:
        """The fields that have changed since the last call, at least up to this stored offset."""
        if offset == self._offset:
            return []
        count = self._read_count()
        slots = [number % SLOTS for number in range(max(self._count, count - SLOTS), count)]
        fields, reached = _follow(self._redis.hmget(self._key, slots) if slots else [], self._offset)
        if offset not in reached:
            return Gap.MISSED if self.stamp in (b"", _stamp(offset)) else Gap.ERASED
        self._count = count
        self._offset = reached[-1]
        return fields

    def _read_count(self) -> int:
        return decode_count(self._redis.hget(self._key, "count"))


def _follow(entries: Sequence[bytes | None], offset: bytes) -> tuple[list[bytes], list[bytes]]:
    """The fields of the entries that lead on from an offset, and the offsets on the way."""
    fields: list[bytes] = []
    reached = [offset]
    for entry in filter(None, entries):
        before, *rest = entry.split(SEPARATOR)
        if before == reached[-1] and rest:
            reached.append(rest[0])
            fields += filter(None, rest[1:])
    return fields, reached


def _stamp(offset: bytes) -> bytes:
    return offset.partition(b"/")[2]
