"""Taking users and pairs out of a partition's state while its consumer runs."""

import math
import random
import time
import uuid
from collections.abc import Sequence
from itertools import compress

import msgspec
import numpy as np

from slant_core.history.record import COUNT, LAST, width
from slant_core.history.state import subtract_records

from ...errors import UnavailableError
from ..keys import EVERYONE, OFFSET, PAIR_COUNT, PAIR_MARK, RESERVED_FIELDS
from ..namespace import Layout, Namespace
from .partitions import PartitionStore, check_tag
from .records import RECORD_TYPE, unpack_records
from .window_totals import COVERAGE, WindowStore

_FIELDS_AT_ONCE = 1000
_PATIENCE = 30.0
_LONGEST_PAUSE = 0.02

# KEYS: the state, and its feed, which may name those who go.
# ARGV: the offset's field, its expected and its new value; the totals' field and value; the field of the count of
# pairs, and how many go; in MessagePack, the feed's fields that stay; the field and the value of the windows'
# coverage; and the fields to delete.
_ERASE = """
local stored = redis.call('HMGET', KEYS[1], ARGV[1], ARGV[6])
if stored[1] ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3], ARGV[4], ARGV[5])
if ARGV[7] ~= '0' then redis.call('HSET', KEYS[1], ARGV[6], stored[2] - ARGV[7]) end
if #ARGV > 10 then redis.call('HDEL', KEYS[1], unpack(ARGV, 11)) end
local stays, cursor = cmsgpack.unpack(ARGV[8]), '0'
repeat
    local found = redis.call('HSCAN', KEYS[2], cursor, 'COUNT', 1000)
    for at = 1, #found[2], 2 do
        if not stays[found[2][at]] then redis.call('HDEL', KEYS[2], found[2][at]) end
    end
    cursor = found[1]
until cursor == '0'
if ARGV[10] ~= '' then redis.call('HSET', KEYS[2], ARGV[9], ARGV[10]) end
return 1
"""


def record_fields(namespace: Namespace, layout: Layout, partition: int) -> set[bytes]:
    """Those of its users and of its pairs."""
    fields = {field for page in PartitionStore(namespace, layout, partition).scan() for field in page}
    return fields.difference(RESERVED_FIELDS)


def erase(
    namespace: Namespace, layout: Layout, partition: int, fields: Sequence[bytes], silent_since: float = math.inf
) -> None:
    """Delete the records that have no message since that time, and take the users' out of the totals.

    The offset gets a new stamp even if there is none to delete, so that its owner's next write is
    refused: the owner then drops its cache, and reads the list of forgotten users again.
    """
    for first in range(0, max(len(fields), 1), _FIELDS_AT_ONCE):
        deadline = time.monotonic() + _PATIENCE
        while not _try_erasing(namespace, layout, partition, fields[first : first + _FIELDS_AT_ONCE], silent_since):
            if time.monotonic() > deadline:
                raise UnavailableError(
                    f"partition {partition} changed under every attempt to erase from it for {_PATIENCE:g} s; "
                    "try again, if need be with its consumer stopped"
                )
            time.sleep(random.uniform(0, _LONGEST_PAUSE))  # at random, to fall out of step with the consumer


def _try_erasing(namespace: Namespace, layout: Layout, partition: int, fields: Sequence[bytes], since: float) -> bool:
    key = namespace.keys.state(partition)
    size = width(len(layout.half_lives))
    offset, *stored = namespace.redis.hmget(key, [OFFSET, EVERYONE, *fields])
    if offset is None:
        return True
    check_tag(layout, offset)
    found = unpack_records([record or bytes(size * RECORD_TYPE.itemsize) for record in stored], size)
    records = found[1:]
    gone = (records[:, COUNT] > 0) & (records[:, LAST] < since)
    is_pair = np.array([PAIR_MARK in field for field in fields], bool)
    users = records[gone & ~is_pair]
    everyone = subtract_records(found[0], users, layout.half_lives).astype(RECORD_TYPE).tobytes()
    stamped = b"/".join([*offset.split(b"/")[:2], uuid.uuid4().hex[:12].encode()])
    head = (OFFSET, offset, stamped, EVERYONE, everyone, PAIR_COUNT, int((gone & is_pair).sum()))
    last = float(records[gone, LAST].max(initial=-math.inf))
    kept, coverage = WindowStore(namespace, partition).kept_without(float(users[:, COUNT].sum()), last)
    feed = (msgspec.msgpack.encode(dict.fromkeys(kept, True)), COVERAGE, coverage)
    keys = (key, namespace.keys.feed(partition))
    return bool(namespace.redis.eval(_ERASE, len(keys), *keys, *head, *feed, *compress(fields, gone)))
