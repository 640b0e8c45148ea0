"""All partitions' records, in memory. A user's records in several partitions add up, and so do a pair's."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from slant_core.history.record import COUNT, LAST, width
from slant_core.history.state import State, merge_records
from slant_core.numerics.arrays import Floats, Ints, with_room

from ..keys import EVERYONE, PAIR_MARK, RESERVED_FIELDS
from ..namespace import Layout, Namespace
from ..state.partitions import PartitionProgress, PartitionStore
from ..state.records import total_of, unpack_records
from .drafts import drafted, finished
from .user_index import UserIndex

_FIELDS_AT_ONCE = 2000


class _Sums:
    """Records by row, and for each a bit for every partition that may hold a part of it."""

    def __init__(self, half_lives: tuple[float, ...], size: int) -> None:
        self.half_lives = half_lives
        self.records = np.zeros((size, width(len(half_lives))))
        self.homes = np.zeros(size, np.uint64)
        self._added_by = np.zeros(size, np.int32)  # the last partition that did, counted from 1

    def add(self, rows: Ints, records: Floats, partition: int) -> None:
        """A record that a scan repeats counts once."""
        self.locate(rows, partition)
        new = self._added_by[rows] != partition + 1
        self._added_by[rows] = partition + 1
        merge_records(self.records, rows[new], records[new], self.half_lives)

    def locate(self, rows: Ints, partition: int) -> None:
        self.make_room(rows.max(initial=-1) + 1)
        self.homes[rows] |= _bit(partition)

    def make_room(self, size: int) -> None:
        self.records = with_room(self.records, size)
        self.homes = with_room(self.homes, size)
        self._added_by = with_room(self._added_by, size)

    def first(self, size: int) -> Floats:
        self.make_room(size)
        return self.records[:size]


class StateTables:
    """Reads every record. `progress` is each partition's from before that, and `newest` the time of the last message.

    `meanwhile` is called after each page.
    """

    def __init__(
        self,
        namespace: Namespace,
        layout: Layout | None,
        user_index: UserIndex,
        meanwhile: Callable[[], object] = tuple,
    ) -> None:
        self.layout = layout
        self.user_index = user_index
        self._namespace = namespace
        self._half_lives = layout.half_lives if layout else ()
        self._users = _Sums(self._half_lives, len(user_index.users))
        self._pairs = _Sums(self._half_lives, len(user_index.pair_users))
        self._keeps_pairs = bool(layout and layout.subjects)
        self._totals: dict[int, bytes | None] = {}
        stores = [PartitionStore(namespace, layout, number) for number in range(layout.partitions)] if layout else []
        self.progress = [self._read(store, meanwhile) for store in stores]
        self.everyone = total_of(self._totals.values(), self._half_lives)
        self.authors = int(np.count_nonzero(self._users.records[:, COUNT]))
        known = self.everyone[LAST] if self.everyone[COUNT] else -np.inf
        self.newest = _newest(known, self._users.records, self._pairs.records)

    def drafts(self) -> Generator[None, None, tuple[Floats, Floats]]:
        """For `state`, a piece for each step."""
        users, pairs = self._tables()
        return (yield from drafted(users)), (yield from drafted(pairs))

    def state(self, drafts: tuple[Floats, Floats] | None = None) -> tuple[State, Ints]:
        """Of everyone, in the user index's order, and the row of each of its pairs.

        It has `pairs` exactly if the namespace keeps subjects. Later updates change its records, unless it is made
        from `drafts`, which may be those of earlier tables with the same user index.
        """
        records, pair_records = map(finished, drafts, self._tables()) if drafts else self._tables()
        users = self.user_index.users[: len(records)]
        state = State(users, self._half_lives, records, self.newest, self.everyone, self.authors)
        if not self._keeps_pairs:
            return state, np.empty(0, np.int64)
        rows = self._present(np.arange(len(pair_records)))
        present = pair_records if len(rows) == len(pair_records) else pair_records[rows]
        return replace(state, pairs=self.user_index.pairs(rows, present)), rows

    def part(self, rows: Ints, with_pairs: int) -> State:
        """The state of the users in these rows, with the pairs of the first so many."""
        self._users.make_room(len(self.user_index.users))
        users = self.user_index.names(rows)
        state = State(users, self._half_lives, self._users.records[rows], self.newest, self.everyone, self.authors)
        if not self._keeps_pairs:
            return state
        owners = rows[:with_pairs]
        theirs = self._present(self.user_index.pairs_by(owners))
        pairs = self.user_index.pairs(theirs, self._pairs.records[theirs])
        order = np.argsort(owners)
        return replace(state, pairs=replace(pairs, user=order[np.searchsorted(owners[order], pairs.user)]))

    def have_posted(self, rows: Ints) -> np.ndarray:
        return np.asarray(self._users.records[rows, COUNT] > 0)

    def changed_since(self, earlier: "StateTables") -> Ints:
        """The rows of the users whose records or pairs differ. The two must share their user index."""
        users = _differing(self._users, earlier._users, len(self.user_index.users))
        pairs = _differing(self._pairs, earlier._pairs, len(self.user_index.pair_users))
        return np.union1d(users, self.user_index.pair_users[pairs])

    def update(self, changes: Sequence[Sequence[bytes]]) -> Ints:
        """Read these fields again, listed by partition. Returns the rows of the users who have changed."""
        users = [[field for field in fields if PAIR_MARK not in field and field != EVERYONE] for fields in changes]
        pairs = [[field for field in fields if PAIR_MARK in field] for fields in changes]
        rows, before = self._read_again(self._users, self.user_index.rows, users)
        pair_rows, _ = self._read_again(self._pairs, self.user_index.pair_rows, pairs)
        self._users.make_room(len(self.user_index.users))
        self._read_totals([partition for partition, fields in enumerate(changes) if fields])
        self.authors += int(np.count_nonzero(self._users.records[rows, COUNT]) - np.count_nonzero(before))
        self.newest = _newest(
            max(self.newest, self.everyone[LAST]), self._users.records[rows], self._pairs.records[pair_rows]
        )
        return np.union1d(rows, self.user_index.pair_users[pair_rows])

    def _tables(self) -> tuple[Floats, Floats]:
        return self._users.first(len(self.user_index.users)), self._pairs.first(len(self.user_index.pair_users))

    def _read(self, store: PartitionStore, meanwhile: Callable[[], object]) -> PartitionProgress | None:
        before = store.progress()
        for page in store.scan():
            if EVERYONE in page:
                self._totals[store.partition] = page[EVERYONE]
            for field in RESERVED_FIELDS:
                page.pop(field, None)
            self._add(page, store.partition)
            meanwhile()
        # If the partition went back in time during the scan, it is not as complete as it said.
        after = store.progress()
        return before if before and after and after.offset >= before.offset else None

    def _add(self, page: dict[bytes, bytes], partition: int) -> None:
        records = unpack_records(page.values(), width(len(self._half_lives)))
        if not self._keeps_pairs:
            self._users.add(self.user_index.rows(page), records, partition)
            return
        rows = self.user_index.pair_rows(list(page))
        is_user = rows < 0
        self._users.add(self.user_index.rows(compress(page, is_user.tolist())), records[is_user], partition)
        self._pairs.add(rows[~is_user], records[~is_user], partition)

    def _read_again(
        self, sums: _Sums, number: Callable[[Sequence[bytes]], Ints], changes: Sequence[Sequence[bytes]]
    ) -> tuple[Ints, Floats]:
        """Returns the rows that have changed, and the count that each had."""
        fields = list(dict.fromkeys(chain.from_iterable(changes)))
        rows = number(fields)
        for partition, changed in enumerate(changes):
            sums.locate(number(changed), partition)
        pipeline = self._namespace.redis.pipeline(transaction=False)
        asked = []
        for partition in range(len(changes)):
            here = np.flatnonzero(sums.homes[rows] & _bit(partition))
            for first in range(0, len(here), _FIELDS_AT_ONCE):
                asked.append(places := here[first : first + _FIELDS_AT_ONCE])
                pipeline.hmget(self._namespace.keys.state(partition), [fields[place] for place in places.tolist()])
        records = np.zeros((len(rows), sums.records.shape[1]))
        for places, found in zip(asked, pipeline.execute(), strict=True):
            parts = unpack_records(list(filter(None, found)), records.shape[1])
            merge_records(records, places[list(map(bool, found))], parts, self._half_lives)
        before = sums.records[rows, COUNT]
        sums.records[rows] = records
        differs = before != records[:, COUNT]
        return rows[differs], before[differs]

    def _read_totals(self, partitions: Sequence[int]) -> None:
        pipeline = self._namespace.redis.pipeline(transaction=False)
        for partition in partitions:
            pipeline.hget(self._namespace.keys.state(partition), EVERYONE)
        self._totals.update(zip(partitions, pipeline.execute(), strict=True))
        self.everyone = total_of(self._totals.values(), self._half_lives)

    def _present(self, pairs: Ints) -> Ints:
        """A scan may have passed a newcomer's own record just before it was written; their pairs then wait for it."""
        self._users.make_room(len(self.user_index.users))
        has_messages = self._pairs.first(len(self.user_index.pair_users))[pairs, COUNT] > 0
        return pairs.compress(has_messages & self.have_posted(self.user_index.pair_users[pairs]))


def read_all(namespace: Namespace) -> State:
    """The state of everyone, as of the newest message."""
    return StateTables(namespace, namespace.layout(), UserIndex()).state()[0]


def _bit(partition: int) -> np.uint64:
    return np.uint64(1 << partition % 64)


def _differing(one: _Sums, other: _Sums, size: int) -> Ints:
    return np.flatnonzero(one.first(size)[:, COUNT] != other.first(size)[:, COUNT])


def _newest(known: float, *tables: Floats) -> float:
    """A read is no snapshot: a record may be newer than the totals that were read before it."""
    return max(float(records[records[:, COUNT] > 0, LAST].max(initial=known)) for records in tables)
