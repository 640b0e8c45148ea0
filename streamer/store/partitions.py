"""A partition's state: one hash, holding its authors' records and the offset they are complete up to.

With both in one key, no restore, failover or deletion can keep one without the other.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import msgspec

from ..errors import UnavailableError
from .keys import OFFSET, PROGRESS
from .namespace import Layout, Namespace

_FIELDS_AT_ONCE = 2000
_FIELDS_PER_PAGE = 250
_SEPARATOR = bytes([254])  # UTF-8 never has it
_DRAFT_SECONDS = 6 * 3600  # what a killed rebuild leaves behind expires after this

# ARGV: the expected offset; field and value of the offset and of the progress; then pages of fields and of records.
# A page is one string, because an argument for each field and record would double the cost in Redis.
# A write that was resent finds its own progress record, and is acknowledged without being repeated.
_COMMIT = r"""
local stored = redis.call('HMGET', KEYS[1], ARGV[2], ARGV[4])
if stored[2] == ARGV[5] then return 1 end
if (stored[1] or '') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], unpack(ARGV, 2, 5))
local sub = string.sub
for page = 6, #ARGV, 2 do
    local row, count, records = {}, 0, ARGV[page + 1]
    for field in string.gmatch(ARGV[page], '[^\254]+') do
        row[2 * count + 1], row[2 * count + 2], count = field, '', count + 1
    end
    local size = #records / count
    for n = 1, count do row[2 * n] = sub(records, (n - 1) * size + 1, n * size) end
    redis.call('HSET', KEYS[1], unpack(row))
end
return 1
"""
_SWAP = """
if redis.call('HLEN', KEYS[1]) ~= tonumber(ARGV[1]) then return 0 end
redis.call('UNLINK', KEYS[2])
redis.call('RENAME', KEYS[1], KEYS[2])
return redis.call('PERSIST', KEYS[2])
"""


class PartitionProgress(msgspec.Struct, frozen=True):
    """Times are the consumer's wall clock. All that was produced before `caught_up_at` has been applied."""

    offset: int
    lag: int
    written_at: float
    caught_up_at: float


class Conflict(Exception):
    """The stored offset is not the expected one: another owner wrote, or Redis went back in time."""


class PartitionStore:
    def __init__(self, namespace: Namespace, layout: Layout, partition: int) -> None:
        self._layout = layout
        self._tag = layout.tag
        self._redis = namespace.redis
        self._key = namespace.keys.state(partition)
        self._commit = self._redis.register_script(_COMMIT)

    def progress(self) -> PartitionProgress | None:
        """Later reads and writes also expect the stamp that the offset has now. An erasure changes it."""
        offset, progress = self._redis.hmget(self._key, [OFFSET, PROGRESS])
        check_tag(self._layout, offset)
        self._tag = offset.partition(b"/")[2] if offset else self._layout.tag
        return decode_progress(progress)

    def fetch(self, expected: int | None, fields: Sequence[bytes]) -> list[bytes | None]:
        """These records, as they are at the expected offset."""
        records: list[bytes | None] = []
        for first in range(0, len(fields), _FIELDS_AT_ONCE):
            offset, *found = self._redis.hmget(self._key, [OFFSET, *fields[first : first + _FIELDS_AT_ONCE]])
            if (offset or b"") != self._encode(expected):
                raise Conflict
            records += found
        return records

    def commit(
        self, expected: int | None, progress: PartitionProgress, fields: Sequence[bytes], records: bytes
    ) -> None:
        """Write records, all of one size, and the new offset together, only if the stored offset is as expected."""
        parts = [self._encode(expected), OFFSET, self._encode(progress.offset), PROGRESS, msgspec.json.encode(progress)]
        for first in range(0, len(fields), _FIELDS_PER_PAGE):
            size = len(records) // len(fields)
            stop = first + _FIELDS_PER_PAGE
            parts += _SEPARATOR.join(fields[first:stop]), records[first * size : stop * size]
        if not self._commit([self._key], parts):
            raise Conflict

    def scan(self) -> Iterator[dict[bytes, bytes]]:
        """All fields, a page at a time. A field may come twice."""
        cursor = None
        while cursor != 0:
            cursor, page = self._redis.hscan(self._key, cursor or 0, count=_FIELDS_AT_ONCE)
            yield page

    def stage(self, progress: PartitionProgress, pages: Iterable[dict[bytes, bytes]]) -> Callable[[], None]:
        """Write a whole new hash beside this one, and return the step that swaps it in."""
        draft = f"{self._key}:{uuid.uuid4().hex}"
        head = {OFFSET: self._encode(progress.offset), PROGRESS: msgspec.json.encode(progress)}
        fields = 0
        for page in chain([head], pages):
            self._redis.pipeline(transaction=False).hset(draft, mapping=page).expire(draft, _DRAFT_SECONDS).execute()
            fields += len(page)

        def swap() -> None:
            if not self._redis.eval(_SWAP, 2, draft, self._key, fields):
                raise UnavailableError("Redis lost a part of the new state while it was written; rebuild again")

        return swap

    def _encode(self, offset: int | None) -> bytes:
        return b"" if offset is None else b"%d/%b" % (offset, self._tag)


def check_tag(layout: Layout, offset: bytes | None) -> None:
    if offset and offset.split(b"/")[1] != layout.tag:
        raise UnavailableError("the state does not match the layout; unless a rebuild is running, run `slant rebuild`")


def decode_progress(content: bytes | None) -> PartitionProgress | None:
    return None if content is None else msgspec.json.decode(content, type=PartitionProgress)
