"""Reading the partitions into one `State`. A user's records in several partitions add up."""

from collections.abc import Collection, Iterable, Sequence
from itertools import repeat

import numpy as np

from slant_core.history.record import COUNT, LAST, width
from slant_core.history.state import State, merge_records
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import Floats, Ints

from .keys import EVERYONE, OFFSET, PROGRESS, RESERVED_FIELDS
from .namespace import Layout, Namespace
from .partitions import PartitionProgress, PartitionStore, check_tag, decode_progress

RECORD_TYPE = np.dtype("<f8")


class Roster:
    """Numbers users in order of appearance, so that a user keeps her row from round to round."""

    def __init__(self, users: Sequence[str] = ()) -> None:
        self.users = list(users)
        self._rows = {user.encode(): row for row, user in enumerate(users)}

    def rows(self, fields: Iterable[bytes]) -> Ints:
        fields = list(fields)
        rows = np.fromiter(map(self._rows.get, fields, repeat(-1)), np.int64, len(fields))
        for place in np.flatnonzero(rows < 0).tolist():
            rows[place] = self._rows[fields[place]] = len(self.users)
            self.users.append(fields[place].decode())
        return rows


def read_all(
    namespace: Namespace, layout: Layout | None, roster: Roster, model: Model | None
) -> tuple[State, list[PartitionProgress | None]]:
    """The state of everyone, as of the newest message, and each partition's progress before the read."""
    total = _Total(layout, model, len(roster.users))
    progress = []
    for store in [PartitionStore(namespace, layout, number) for number in range(layout.partitions)] if layout else []:
        before = store.progress()
        total.begin_partition()
        for page in store.scan():
            total.add_everyone(page.get(EVERYONE))
            for field in RESERVED_FIELDS:
                page.pop(field, None)
            total.add(roster.rows(page), page.values())
        # If the partition went back in time during the scan, it is not as complete as it said.
        after = store.progress()
        progress.append(before if before and after and after.offset >= before.offset else None)
    return total.state(roster.users[:], None), progress


def read_users(
    namespace: Namespace, layout: Layout | None, users: Sequence[str], model: Model | None
) -> tuple[State, list[PartitionProgress | None]]:
    """Like `read_all`, for a few users. It counts an author once for each partition that she posted to."""
    pipeline = namespace.redis.pipeline(transaction=False)
    for partition in range(layout.partitions if layout else 0):
        pipeline.hmget(namespace.keys.state(partition), [OFFSET, PROGRESS, EVERYONE, *users])
        pipeline.hlen(namespace.keys.state(partition))
    replies = pipeline.execute()
    total = _Total(layout, model, len(users))
    progress = []
    for offset, report, everyone, *records in replies[::2]:
        assert layout is not None
        check_tag(layout, offset)
        progress.append(decode_progress(report))
        rows = np.flatnonzero([record is not None for record in records])
        total.begin_partition()
        total.add_everyone(everyone)
        total.add(rows, [records[row] for row in rows])
    return total.state(users, sum(max(size - len(RESERVED_FIELDS), 0) for size in replies[1::2])), progress


def unpack(records: Collection[bytes], record_width: int) -> Floats:
    return np.frombuffer(b"".join(records), RECORD_TYPE).reshape(len(records), record_width)


class _Total:
    def __init__(self, layout: Layout | None, model: Model | None, users: int) -> None:
        # Before any consumer has started the state is empty, which suits any model.
        self._bank = layout.half_lives if layout else model.half_lives if model else ()
        self._width = width(len(self._bank))
        # Row 0 is everyone's. `_added` marks the rows that this partition has added to: a scan may repeat itself.
        self._records = np.zeros((users + 1, self._width))
        self._added = np.zeros(users + 1, bool)

    def begin_partition(self) -> None:
        self._added.fill(False)

    def add_everyone(self, record: bytes | None) -> None:
        if record:
            self.add(np.array([-1]), [record])

    def add(self, rows: Ints, records: Collection[bytes]) -> None:
        rows = rows + 1
        if (missing := rows.max(initial=0) + 1 - len(self._added)) > 0:
            room = (0, missing + len(self._added) // 4)
            self._records = np.pad(self._records, (room, (0, 0)))
            self._added = np.pad(self._added, room)
        new = ~self._added[rows]
        self._added[rows] = True
        merge_records(self._records, rows[new], unpack(records, self._width)[new], self._bank)

    def state(self, users: Sequence[str], authors: int | None) -> State:
        everyone = self._records[0].copy()
        records = self._records[1 : len(users) + 1]
        posted = records[:, COUNT] > 0
        # A scan is no snapshot: a record may be newer than the `everyone` that was read before it.
        newest = float(records[posted, LAST].max(initial=everyone[LAST]))
        return State(users, self._bank, records, newest, everyone, int(posted.sum()) if authors is None else authors)
