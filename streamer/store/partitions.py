"""A partition's state: one hash, holding its authors' records and the offset they are complete up to.

With both in one key, no restore, failover or deletion can keep one without the other.
"""

from collections.abc import Iterator, Sequence

import msgspec

from .keys import OFFSET, PROGRESS
from .namespace import Namespace

_FIELDS_AT_ONCE = 5000

# ARGV: the expected offset, then field-value pairs, of which the first two are the offset and the progress.
# A write that was resent finds its own progress record, and is acknowledged without being repeated.
_COMMIT = """
local stored = redis.call('HMGET', KEYS[1], ARGV[2], ARGV[4])
if stored[2] == ARGV[5] then return 1 end
if (stored[1] or '') ~= ARGV[1] then return 0 end
for first = 2, #ARGV, 2000 do
    redis.call('HSET', KEYS[1], unpack(ARGV, first, math.min(first + 1999, #ARGV)))
end
return 1
"""


class Progress(msgspec.Struct, frozen=True):
    """Times are the consumer's wall clock. All that was produced before `caught_up_at` has been applied."""

    offset: int
    lag: int
    written_at: float
    caught_up_at: float


class Conflict(Exception):
    """The stored offset is not the expected one: another owner wrote, or Redis went back in time."""


class PartitionStore:
    def __init__(self, namespace: Namespace, partition: int) -> None:
        self._redis, self._key = namespace.redis, namespace.keys.state(partition)
        self._commit = self._redis.register_script(_COMMIT)

    def progress(self) -> Progress | None:
        return decode_progress(self._redis.hget(self._key, PROGRESS))

    def fetch(self, expected: int | None, fields: Sequence[bytes]) -> list[bytes | None]:
        """These records, as they are at the expected offset."""
        records: list[bytes | None] = []
        for first in range(0, len(fields), _FIELDS_AT_ONCE):
            offset, *found = self._redis.hmget(self._key, [OFFSET, *fields[first : first + _FIELDS_AT_ONCE]])
            if (offset or b"") != _encode(expected):
                raise Conflict
            records += found
        return records

    def commit(self, expected: int | None, progress: Progress, pairs: Sequence[bytes]) -> None:
        """Write fields, values and the new offset together, only if the stored offset is as expected."""
        head = (_encode(expected), OFFSET, _encode(progress.offset), PROGRESS, msgspec.json.encode(progress))
        if not self._commit([self._key], (*head, *pairs)):
            raise Conflict

    def scan(self) -> Iterator[dict[bytes, bytes]]:
        """All fields, a page at a time. A field may come twice."""
        cursor = None
        while cursor != 0:
            cursor, page = self._redis.hscan(self._key, cursor or 0, count=_FIELDS_AT_ONCE)
            yield page


def decode_progress(content: bytes | None) -> Progress | None:
    return None if content is None else msgspec.json.decode(content, type=Progress)


def _encode(offset: int | None) -> bytes:
    return b"" if offset is None else b"%d" % offset
