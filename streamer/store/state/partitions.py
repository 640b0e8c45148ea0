"""A partition's state: one hash, holding its authors' and pairs' records and the offset they are complete up to.

With both in one key, no restore, failover or deletion can keep one without the other. The partition's ledger,
its feed and its memory of ids are keys of the same slot, which the same script writes.
"""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Annotated, NamedTuple

import msgspec

from ...errors import ServiceError, UnavailableError
from ..decoding import DamagedError, decode_json
from ..keys import OFFSET, PROGRESS
from ..namespace import Layout, Namespace
from .feed import APPEND
from .ledger import Ledger
from .ledgers import LedgerStore, LedgerWrite
from .message_feed import APPEND_MESSAGES, FeedEntry
from .seen_ids import IdsExtent, IdsWrite, SeenIds

_OFFSET = re.compile(rb"-?\d{1,19}/[^/]+(/[^/]+)?")  # the offset, the layout's tag, and the last erasure's stamp
_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_FIELDS_AT_ONCE = 2000
_DRAFT_SECONDS = 6 * 3600  # what a killed rebuild leaves behind expires after this

# KEYS: the state, the ledger and, if they change, the feed and the ids.
# ARGV: the expected offset; field and value of the offset and of the progress; the four parts of a `LedgerWrite`;
# the position and the content of the ids; how many pairs are new; the entry for the feed's messages; how many of
# its other fields and values follow, and those; then the two parts of each `Page`.
# Collecting a page's strings while the processor still has them cached saves a fifth of the time.
# A write that was resent finds its own progress record, and is acknowledged without being repeated.
_WRITE = r"""
local unpacked = cmsgpack.unpack
local function collect() collectgarbage('step', 100) end
local stored = redis.call('HMGET', KEYS[1], ARGV[2], ARGV[4], '\255pairs')
if stored[2] == ARGV[5] then return 1 end
if (stored[1] or '') ~= ARGV[1] then return 0 end
if ARGV[6] ~= '*' and (redis.call('HMGET', KEYS[2], 'stamp')[1] or '') ~= ARGV[6] then return 0 end
if ARGV[10] == '0' then
    redis.call('SET', KEYS[4], ARGV[11])
elseif ARGV[10] ~= '' then
    redis.call('SETRANGE', KEYS[4], ARGV[10], ARGV[11])
end
if ARGV[6] ~= '*' then redis.call('HSET', KEYS[2], 'stamp', ARGV[7], 'decided', ARGV[8]) end
if ARGV[9] ~= '' then redis.call('HSET', KEYS[2], 'ledger', ARGV[9]) end
redis.call('HSET', KEYS[1], unpack(ARGV, 2, 5))
if ARGV[12] ~= '0' then redis.call('HSET', KEYS[1], '\255pairs', (stored[3] or 0) + ARGV[12]) end
if ARGV[13] ~= '' then append_messages(ARGV[13]) end
local pages = 15 + ARGV[14]
for field = 15, pages - 1, 2 do redis.call('HSET', KEYS[3], ARGV[field], ARGV[field + 1]) end
if #ARGV < pages and ARGV[1] ~= ARGV[3] then append(ARGV[1], ARGV[3], '') end
for page = pages, #ARGV, 2 do
    redis.call('HSET', KEYS[1], unpacked(ARGV[page + 1]))
    append(ARGV[page == pages and 1 or 3], ARGV[3], ARGV[page])
    pcall(collect)
end
return 1
"""
_SWAP = """
if redis.call('HLEN', KEYS[1]) ~= tonumber(ARGV[1]) then return 0 end
redis.call('UNLINK', KEYS[2], KEYS[3], KEYS[4])
if ARGV[2] ~= '' then redis.call('SET', KEYS[3], ARGV[2]) end
redis.call('RENAME', KEYS[1], KEYS[2])
return redis.call('PERSIST', KEYS[2])
"""


class LastRecord(msgspec.Struct, frozen=True):
    """Enough of the last record that was read to tell it from another at the same offset."""

    offset: _Count
    timestamp: int
    leader_epoch: int | None


class PartitionProgress(msgspec.Struct, frozen=True, omit_defaults=True):
    """Times are the consumer's wall clock. All that was produced before `caught_up_at` has been applied."""

    offset: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]  # an earlier release could store -1001
    lag: _Count
    written_at: float
    caught_up_at: float
    last: LastRecord | None = None
    ids: IdsExtent | None = None
    lost: _Count = 0  # offsets that compaction may have emptied before they were read
    cause: str | None = None  # why the consumer can get no further
    unavailable: str | None = None  # which of the topic's partitions the consumer cannot reach, and why


class Page(NamedTuple):
    """Some records to write. An argument for each field and record would cost Redis much more."""

    fields: memoryview  # joined by the separator, for the feed
    packed: memoryview  # each field and its record, as a run of MessagePack strings


class FeedWrite(NamedTuple):
    """What a write adds to the feed for the watcher: its messages, and the window totals that they change."""

    messages: bytes = b""
    totals: Mapping[str, bytes] = {}


_NOTHING_FED = FeedWrite()


class Conflict(Exception):
    """The stored offset is not the expected one: another owner wrote, or Redis went back in time.

    Or the ledger is not: the archive has decided records that this write would decide.
    """


class PartitionStore:
    def __init__(self, namespace: Namespace, layout: Layout, partition: int) -> None:
        self.partition = partition
        self.ledger = LedgerStore(namespace, partition)
        self._layout = layout
        self._tag = layout.tag
        self._redis = namespace.redis
        self._key = namespace.keys.state(partition)
        self._ids_key = namespace.keys.ids(partition)
        self._feed_key = namespace.keys.feed(partition)
        self._ledger_key = namespace.keys.ledger(partition)
        self._commit = self._redis.register_script(APPEND + APPEND_MESSAGES + _WRITE)

    def progress(self) -> PartitionProgress | None:
        """Later reads and writes also expect the stamp that the offset has now. An erasure changes it."""
        offset, progress = self._redis.hmget(self._key, [OFFSET, PROGRESS])
        check_tag(self._layout, offset)
        self._tag = offset.partition(b"/")[2] if offset else self._layout.tag
        return decode_progress(progress)

    def seen_ids(self, progress: PartitionProgress) -> SeenIds:
        if progress.ids is None:
            return SeenIds()
        if seen := SeenIds.stored(self._redis.get(self._ids_key) or b"", progress.ids):
            return seen
        if self.progress() != progress:
            raise Conflict
        raise ServiceError(
            f"Redis has lost the ids that go with partition {self.partition}; run `slant rebuild --keep-subjects`"
        )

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
        self,
        expected: int | None,
        progress: PartitionProgress,
        pages: Sequence[Page],
        ledger: Ledger | None = None,
        ids: IdsWrite | None = None,
        new_pairs: int = 0,
        feed: FeedWrite = _NOTHING_FED,
    ) -> None:
        """Write records and the new offset together, only if the stored offset is as expected."""
        parts: list[bytes | memoryview | int | str] = [self._encode(expected), OFFSET, self._encode(progress.offset)]
        parts += PROGRESS, msgspec.json.encode(progress)
        parts += self.ledger.with_commit(ledger, progress.offset) if ledger else LedgerWrite()
        parts += (ids.position, ids.content) if ids else (b"", b"")
        entry = FeedEntry(expected or 0, progress.offset, feed.messages)
        parts += new_pairs, entry.encode() if entry.first < entry.next else b""
        parts += 2 * len(feed.totals), *(part for item in feed.totals.items() for part in item)
        parts += chain.from_iterable(pages)
        # While a cluster moves the slot, it refuses a script that names a key which does not exist.
        keys = [self._key, self._ledger_key]
        if pages or ids or progress.offset != expected:
            keys += [self._feed_key, self._ids_key] if ids else [self._feed_key]
        if not self._commit(keys, parts):
            raise Conflict

    def halt(self, cause: str) -> None:
        """Let the status say at once that the partition has no consumer, and why."""
        if stored := self.progress():
            halted = msgspec.structs.replace(stored, written_at=0, caught_up_at=0, cause=cause)
            self.commit(stored.offset, halted, ())

    def scan(self) -> Iterator[dict[bytes, bytes]]:
        """All fields, a page at a time. A field may come twice."""
        cursor = None
        while cursor != 0:
            cursor, page = self._redis.hscan(self._key, cursor or 0, count=_FIELDS_AT_ONCE)
            yield page

    def stage(
        self, progress: PartitionProgress, pages: Iterable[dict[bytes, bytes]], ids: bytes = b""
    ) -> Callable[[], None]:
        """Write a whole new hash beside this one, and return the step that swaps it in."""
        draft = f"{self._key}:{uuid.uuid4().hex}"
        head = {OFFSET: self._encode(progress.offset), PROGRESS: msgspec.json.encode(progress)}
        fields = 0
        for page in chain([head], pages):
            self._redis.pipeline(transaction=False).hset(draft, mapping=page).expire(draft, _DRAFT_SECONDS).execute()
            fields += len(page)

        def swap() -> None:
            if not self._redis.eval(_SWAP, 4, draft, self._key, self._ids_key, self._feed_key, fields, ids):
                raise UnavailableError("Redis lost a part of the new state while it was written; rebuild again")

        return swap

    def _encode(self, offset: int | None) -> bytes:
        return b"" if offset is None else b"%d/%b" % (offset, self._tag)


def check_tag(layout: Layout, offset: bytes | None) -> None:
    if offset and not _OFFSET.fullmatch(offset):
        raise DamagedError(
            f"the state in Redis has a damaged offset, {offset[:40]!r}; run `slant rebuild --keep-subjects`"
        )
    if offset and offset.split(b"/")[1] != layout.tag:
        raise UnavailableError(
            "the state does not match the layout; unless a rebuild is running, run `slant rebuild --keep-subjects`"
        )


def decode_progress(content: bytes | None) -> PartitionProgress | None:
    try:
        return None if content is None else decode_json(content, PartitionProgress, "a partition's progress")
    except DamagedError as error:
        raise DamagedError(f"{error}; run `slant rebuild --keep-subjects`") from None
