"""Reading the partitions into one `State`. A user's records in several partitions add up, and so do a pair's."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from slant_core.history.record import COUNT, LAST, width
from slant_core.history.state import State, merge_records
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import Floats, Ints

from .keys import EVERYONE, OFFSET, PAIR_COUNT, PROGRESS, RESERVED_FIELDS
from .namespace import Layout, Namespace
from .partitions import PartitionProgress, PartitionStore, check_tag, decode_progress
from .roster import Roster as Roster

RECORD_TYPE = np.dtype("<f8")


def read_all(
    namespace: Namespace, layout: Layout | None, roster: Roster, model: Model | None
) -> tuple[State, list[PartitionProgress | None]]:
    """The state of everyone, as of the newest message, and each partition's progress before the read.

    The state has `pairs` exactly if the namespace keeps subjects.
    """
    total = _Total(layout, model, len(roster.users))
    pair_sums = _Sums(total.bank, roster.count_pairs()) if layout and layout.subjects else None
    progress = []
    for store in [PartitionStore(namespace, layout, number) for number in range(layout.partitions)] if layout else []:
        before = store.progress()
        total.begin_partition()
        if pair_sums:
            pair_sums.begin_partition()
        for page in store.scan():
            total.add_everyone(page.get(EVERYONE))
            for field in RESERVED_FIELDS:
                page.pop(field, None)
            _add_page(page, roster, total, pair_sums)
        # If the partition went back in time during the scan, it is not as complete as it said.
        after = store.progress()
        progress.append(before if before and after and after.offset >= before.offset else None)
    state = total.state(roster.users[:], None)
    return _with_pairs(state, roster, pair_sums) if pair_sums else state, progress


def read_users(
    namespace: Namespace, layout: Layout | None, users: Sequence[str], model: Model | None
) -> tuple[State, list[PartitionProgress | None]]:
    """Like `read_all`, for a few users and without pairs. It counts an author once for each of her partitions."""
    pipeline = namespace.redis.pipeline(transaction=False)
    for partition in range(layout.partitions if layout else 0):
        pipeline.hmget(namespace.keys.state(partition), [OFFSET, PROGRESS, EVERYONE, PAIR_COUNT, *users])
        pipeline.hlen(namespace.keys.state(partition))
    replies = pipeline.execute()
    total = _Total(layout, model, len(users))
    progress = []
    authors = 0
    for found, size in zip(replies[::2], replies[1::2], strict=True):
        offset, report, everyone, pairs, *records = found
        assert layout is not None
        check_tag(layout, offset)
        progress.append(decode_progress(report))
        rows = np.flatnonzero([record is not None for record in records])
        total.begin_partition()
        total.add_everyone(everyone)
        total.add(rows, unpack([records[row] for row in rows], total.width))
        reserved = sum(field is not None for field in found[: len(RESERVED_FIELDS)])
        authors += max(size - reserved - int(pairs or 0), 0)
    return total.state(users, authors), progress


def unpack(records: Collection[bytes], record_width: int) -> Floats:
    return np.frombuffer(b"".join(records), RECORD_TYPE).reshape(len(records), record_width)


class _Sums:
    """Records that add up over partitions. One that a scan repeats counts once."""

    def __init__(self, bank: tuple[float, ...], size: int) -> None:
        self.bank = bank
        self.width = width(len(bank))
        self._records = np.zeros((size, self.width))
        self._added = np.zeros(size, bool)  # by this partition

    def begin_partition(self) -> None:
        self._added.fill(False)

    def add(self, rows: Ints, records: Floats) -> None:
        self._make_room(rows.max(initial=-1) + 1)
        new = ~self._added[rows]
        self._added[rows] = True
        merge_records(self._records, rows[new], records[new], self.bank)

    def first(self, size: int) -> Floats:
        self._make_room(size)
        return self._records[:size]

    def _make_room(self, size: int) -> None:
        if (missing := size - len(self._added)) > 0:
            room = (0, missing + len(self._added) // 4)
            self._records = np.pad(self._records, (room, (0, 0)))
            self._added = np.pad(self._added, room)


class _Total(_Sums):
    """The users' records, after one for everyone."""

    def __init__(self, layout: Layout | None, model: Model | None, users: int) -> None:
        # Before any consumer has started the state is empty, which suits any model.
        super().__init__(layout.half_lives if layout else model.half_lives if model else (), users + 1)

    def add_everyone(self, record: bytes | None) -> None:
        if record:
            self.add(np.array([-1]), unpack([record], self.width))

    def add(self, rows: Ints, records: Floats) -> None:
        super().add(rows + 1, records)

    def state(self, users: Sequence[str], authors: int | None) -> State:
        sums = self.first(len(users) + 1)
        everyone = sums[0].copy()
        records = sums[1:]
        posted = records[:, COUNT] > 0
        # A scan is no snapshot: a record may be newer than the `everyone` that was read before it.
        newest = float(records[posted, LAST].max(initial=everyone[LAST]))
        return State(users, self.bank, records, newest, everyone, int(posted.sum()) if authors is None else authors)


def _add_page(page: dict[bytes, bytes], roster: Roster, total: _Total, pair_sums: _Sums | None) -> None:
    records = unpack(page.values(), total.width)
    if pair_sums is None:
        total.add(roster.rows(page), records)
        return
    rows = roster.pair_rows(list(page))
    is_user = rows < 0
    total.add(roster.rows(compress(page, is_user.tolist())), records[is_user])
    pair_sums.add(rows[~is_user], records[~is_user])


def _with_pairs(state: State, roster: Roster, sums: _Sums) -> State:
    records = sums.first(roster.count_pairs())
    pairs = roster.pairs(records, records[:, COUNT] > 0)
    # The scan may have passed a newcomer's own record just before it was written.
    if not (known := state.records[pairs.user, COUNT] > 0).all():
        pairs = pairs[known]
    return replace(state, pairs=pairs, time=float(pairs.records[:, LAST].max(initial=state.time)))
