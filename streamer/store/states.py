"""Reading the partitions into one `State`. A user's records in several partitions add up."""

from collections.abc import Iterable, Sequence

import numpy as np

from slant_core.arrays import Floats, Ints
from slant_core.model import Model
from slant_core.records import COUNT, LAST, width
from slant_core.state import State, merge_records

from .keys import EVERYONE, OFFSET, PROGRESS, RESERVED_FIELDS
from .namespace import Layout, Namespace
from .partitions import PartitionStore, Progress, check_tag, decode_progress

RECORD_TYPE = np.dtype("<f8")


class Roster:
    """Numbers users in order of appearance, so that a user keeps her row from round to round."""

    def __init__(self, users: Sequence[str] = ()) -> None:
        self.users = list(users)
        self._rows = {user.encode(): row for row, user in enumerate(users)}

    def rows(self, fields: Iterable[bytes]) -> Ints:
        fields = list(fields)
        for field in [field for field in fields if field not in self._rows]:
            self._rows[field] = len(self.users)
            self.users.append(field.decode())
        return np.fromiter(map(self._rows.__getitem__, fields), np.int64, len(fields))


def read_all(
    namespace: Namespace, layout: Layout | None, roster: Roster, model: Model | None
) -> tuple[State, list[Progress | None]]:
    """The state of everyone, as of the newest message, and each partition's progress before the read."""
    total, progress = _Total(layout, model, len(roster.users)), []
    for store in [PartitionStore(namespace, layout, number) for number in range(layout.partitions)] if layout else []:
        before = store.progress()
        fields: dict[bytes, bytes] = {}
        for page in store.scan():
            fields |= page
        # If the partition went back in time during the scan, it is not as complete as it said.
        after = store.progress()
        progress.append(before if before and after and after.offset >= before.offset else None)
        reserved = {field: fields.pop(field, None) for field in RESERVED_FIELDS}
        total.add(roster.rows(fields), list(fields.values()), reserved[EVERYONE], len(roster.users))
    return total.state(roster.users[:], int(np.count_nonzero(total.records[:, COUNT]))), progress


def read_users(
    namespace: Namespace, layout: Layout | None, users: Sequence[str], model: Model | None
) -> tuple[State, list[Progress | None]]:
    """Like `read_all`, for a few users. It counts an author once for each partition that she posted to."""
    pipeline = namespace.redis.pipeline(transaction=False)
    for partition in range(layout.partitions if layout else 0):
        pipeline.hmget(namespace.keys.state(partition), [OFFSET, PROGRESS, EVERYONE, *users])
        pipeline.hlen(namespace.keys.state(partition))
    replies = pipeline.execute()
    total, progress = _Total(layout, model, len(users)), []
    for offset, report, everyone, *records in replies[::2]:
        assert layout is not None
        check_tag(layout, offset)
        progress.append(decode_progress(report))
        rows = np.flatnonzero([record is not None for record in records])
        total.add(rows, [records[row] for row in rows], everyone, len(users))
    return total.state(users, sum(max(size - len(RESERVED_FIELDS), 0) for size in replies[1::2])), progress


def unpack(records: Sequence[bytes], record_width: int) -> Floats:
    return np.frombuffer(b"".join(records), RECORD_TYPE).reshape(len(records), record_width)


class _Total:
    def __init__(self, layout: Layout | None, model: Model | None, users: int) -> None:
        # Before any consumer has started the state is empty, which suits any model.
        self._bank = layout.half_lives if layout else model.half_lives if model else ()
        self._width = width(len(self._bank))
        self.records = np.zeros((users, self._width))
        self._everyone = np.zeros((1, self._width))

    def add(self, rows: Ints, records: Sequence[bytes], everyone: bytes | None, users: int) -> None:
        if users > len(self.records):
            self.records = np.pad(self.records, ((0, users - len(self.records)), (0, 0)))
        merge_records(self.records, rows, unpack(records, self._width), self._bank)
        if everyone:
            merge_records(self._everyone, np.zeros(1, np.int64), unpack([everyone], self._width), self._bank)

    def state(self, users: Sequence[str], authors: int) -> State:
        # A scan is no snapshot: a record may be newer than the `everyone` that was read before it.
        newest = self.records[self.records[:, COUNT] > 0, LAST].max(initial=self._everyone[0, LAST])
        return State(users, self._bank, self.records, float(newest), self._everyone[0], authors)
