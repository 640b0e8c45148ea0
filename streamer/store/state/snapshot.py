"""All of a partition's records, read a page at a time while its consumer writes."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from slant_core.history.record import width
from slant_core.numerics.arrays import Floats, Ints

from ...errors import UnavailableError
from ..decoding import DamagedError, decode_count
from ..keys import EVERYONE, OFFSET, PAIR_COUNT, RESERVED_FIELDS
from ..namespace import Layout, Namespace
from .partitions import PartitionStore, check_tag
from .records import unpack_records


class Snapshot(NamedTuple):
    """Each record is exact at its own offset. The first is that of everyone, and a damaged one is all NaN."""

    partition: int
    offset: int  # when the reading began; the totals and the count of pairs are as of it
    pairs: int
    fields: list[bytes]
    records: Floats
    read_at: Ints


def read_snapshot(namespace: Namespace, layout: Layout, partition: int) -> Snapshot | None:
    """None if no consumer has written to the partition."""
    key = namespace.keys.state(partition)
    size = width(len(layout.half_lives))
    began, everyone, pairs = namespace.redis.hmget(key, [OFFSET, EVERYONE, PAIR_COUNT])
    if began is None:
        return None
    offset = _position(layout, began)
    read_at = {EVERYONE: offset}
    pages = [_records([everyone], size)]
    for page in PartitionStore(namespace, layout, partition).scan():
        fields = [field for field in page if field not in read_at and field not in RESERVED_FIELDS]
        now, *records = namespace.redis.hmget(key, [OFFSET, *fields])  # a scan does not say at which offset it read
        if now is None or (position := _position(layout, now)) < offset:
            raise UnavailableError(f"partition {partition} went back while it was read, as after a failover")
        read_at |= dict.fromkeys(fields, position)
        pages.append(_records(records, size))
    offsets = np.fromiter(read_at.values(), np.int64)
    return Snapshot(partition, offset, decode_count(pairs), list(read_at), np.concatenate(pages), offsets)


def stamps(namespace: Namespace, layout: Layout) -> list[bytes]:
    """They change with every erasure and rebuild, and not with a consumer's writes."""
    offsets = (namespace.redis.hget(namespace.keys.state(number), OFFSET) for number in range(layout.partitions))
    return [(offset or b"").partition(b"/")[2] for offset in offsets]


def _position(layout: Layout, offset: bytes) -> int:
    check_tag(layout, offset)
    return max(int(offset.partition(b"/")[0]), 0)


def _records(contents: list[bytes | None], size: int) -> Floats:
    blank = np.zeros(size).tobytes()
    with suppress(DamagedError):
        return unpack_records([blank if content is None else content for content in contents], size)
    if len(contents) == 1:
        return np.full((1, size), np.nan)
    return np.concatenate([_records([content], size) for content in contents])
