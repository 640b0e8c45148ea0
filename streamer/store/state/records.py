"""Reading a few users' records into a `State`. A user's records in several partitions add up."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from slant_core.history.pairs import Pairs
from slant_core.history.record import COUNT, FIRST, LAST, TRACES, width
from slant_core.history.state import State, merge_records
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import Floats

from ..decoding import DamagedError, decode_count
from ..keys import EVERYONE, OFFSET, PAIR_COUNT, PROGRESS, RESERVED_FIELDS, pair_field
from ..namespace import Layout, Namespace
from .partitions import PartitionProgress, check_tag, decode_progress

RECORD_TYPE = np.dtype("<f8")
_LATEST = 1e12  # seconds, beyond the year 10000
_ROUNDING = 1e-6
_DAMAGED = "the state in Redis holds a damaged record; run `slant rebuild --keep-subjects`"


def read_users(
    namespace: Namespace, layout: Layout | None, users: Sequence[str], model: Model | None, subject: str | None = None
) -> tuple[State, list[PartitionProgress | None]]:
    """With the first user's pair on this subject, if any, and with each partition's progress.

    It counts an author once for each of their partitions.
    """
    fields = [*users] if subject is None else [*users, pair_field(users[0], subject)]
    pipeline = namespace.redis.pipeline(transaction=False)
    for partition in range(layout.partitions if layout else 0):
        pipeline.hmget(namespace.keys.state(partition), [OFFSET, PROGRESS, EVERYONE, PAIR_COUNT, *fields])
        pipeline.hlen(namespace.keys.state(partition))
    replies = pipeline.execute()
    # Before any consumer has started the state is empty, which suits any model.
    half_lives = layout.half_lives if layout else model.half_lives if model else ()
    sums = np.zeros((len(fields), width(len(half_lives))))
    totals = []
    progress = []
    authors = 0
    for found, size in zip(replies[::2], replies[1::2], strict=True):
        offset, report, everyone, pairs, *records = found
        assert layout is not None
        check_tag(layout, offset)
        progress.append(decode_progress(report))
        rows = np.flatnonzero([record is not None for record in records])
        totals.append(everyone)
        merge_records(sums, rows, unpack_records([records[row] for row in rows], sums.shape[1]), half_lives)
        reserved = sum(field is not None for field in found[: len(RESERVED_FIELDS)])
        authors += max(size - reserved - decode_count(pairs), 0)
    total = total_of(totals, half_lives)
    newest = float(sums[sums[:, COUNT] > 0, LAST].max(initial=total[LAST]))
    first = np.zeros(1, np.int64)
    pair = None if subject is None else Pairs([subject], first, first, sums[-1:])
    return State(users, half_lives, sums[: len(users)], newest, total, authors, pair), progress


def unpack(records: Collection[bytes], record_width: int) -> Floats:
    if set(map(len, records)) <= {record_width * RECORD_TYPE.itemsize}:
        values = np.frombuffer(b"".join(records), RECORD_TYPE).reshape(len(records), record_width)
        if np.isfinite(values).all():
            return values
    raise DamagedError(_DAMAGED)


def unpack_records(records: Collection[bytes], record_width: int) -> Floats:
    """Like `unpack`, for the state. Its times and counts must be possible ones."""
    values = unpack(records, record_width)
    counts = values[:, COUNT]
    decayed = values[:, (record_width + TRACES) // 2 :]
    has_times = np.abs(values[:, [FIRST, LAST]]).max(initial=0) < _LATEST
    has_counts = ((counts == 0) | (counts >= 1) & (counts < 2**53)).all()
    if not (
        has_times and has_counts and decayed.min(initial=0) > -_ROUNDING and (decayed <= counts[:, None] + 1).all()
    ):
        raise DamagedError(_DAMAGED)
    return values


def total_of(records: Iterable[bytes | None], half_lives: Sequence[float]) -> Floats:
    """The sum of the partitions' records of everyone."""
    total = np.zeros((1, width(len(half_lives))))
    for part in unpack_records(list(filter(None, records)), total.shape[1]):
        if part[COUNT]:
            merge_records(total, np.zeros(1, np.int64), part[None], half_lives)
    return total.ravel()
