"""The owner's cache of a partition's records."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain, compress, count, islice, repeat
from typing import NamedTuple

import numpy as np

from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, width
from slant_core.history.state import decays
from slant_core.numerics.arrays import Ints

from ..kafka.batches import Batch
from ..store.digests import Digests, listed
from ..store.keys import EVERYONE, PAIR_COUNT, PAIR_MARK
from ..store.namespace import Layout
from ..store.partitions import PartitionStore
from ..store.states import RECORD_TYPE, unpack

_CACHED_RECORDS = 1_000_000
_EVERYONE = 0  # its row
_FORGOTTEN = -1
_NOT_LOADED = -2

StoredOffset = Callable[[], int | None]  # it waits for a write that is under way


class Changed(NamedTuple):
    """The records that some messages changed."""

    fields: Sequence[bytes] = ()
    records: bytes = b""
    applied: int = 0
    new_pairs: int = 0


class CachedRecords:
    """Records are loaded when their authors first post, so taking over a partition costs nothing.

    While the cache is known to hold all users, or all pairs, Redis is not asked for a new one. So it can go on
    with the last write meanwhile.
    """

    def __init__(self, store: PartitionStore, layout: Layout) -> None:
        self.forgotten: Digests = frozenset()
        self._store = store
        self._keeps_subjects = layout.subjects
        self._decays = decays(layout.half_lives)
        self._records = np.zeros((0, width(len(layout.half_lives))))
        self._rows: dict[str, int] = {}
        self._pair_rows: defaultdict[bytes, int] = defaultdict()
        self._holds_all_users = False
        self._uncached_pairs = 0
        self._fields: list[bytes] = []

    def apply(self, offset: StoredOffset, batch: Batch) -> Changed:
        """Update the cache with the messages of those who are not forgotten."""
        if not batch.users:
            return Changed()
        if not 0 < len(self._fields) <= _CACHED_RECORDS:
            self._start_afresh(offset)
        rows = self._rows_of(offset, batch.users)
        kept = rows != _FORGOTTEN
        rows = rows[kept]
        times = batch.times[kept]
        sentiments = batch.sentiments[kept]
        for targets in (rows, np.full_like(rows, _EVERYONE)):
            apply_messages(self._records, targets, times, sentiments, self._decays)
        changed = np.append(_distinct(rows), _EVERYONE)
        new_pairs = 0
        if self._keeps_subjects and batch.subjects:
            message, pair_rows = self._pairs_of(offset, rows, list(compress(batch.subjects, kept.tolist())))
            touched = _distinct(pair_rows)
            new_pairs = int((self._records[touched, COUNT] == 0).sum())
            apply_messages(self._records, pair_rows, times[message], sentiments[message], self._decays)
            changed = np.append(changed, touched)
        fields = list(map(self._fields.__getitem__, changed.tolist()))
        records = self._records.take(changed, axis=0).astype(RECORD_TYPE, copy=False)
        return Changed(fields, records.tobytes(), len(rows), new_pairs)

    def _start_afresh(self, offset: StoredOffset) -> None:
        self._rows.clear()
        self._pair_rows.clear()
        self._fields = []
        self._load(offset, [EVERYONE])
        self._holds_all_users = not self._records[_EVERYONE, COUNT]
        if self._keeps_subjects:
            self._uncached_pairs = int(self._store.fetch(offset(), [PAIR_COUNT])[0] or 0)

    def _rows_of(self, offset: StoredOffset, users: Sequence[str]) -> Ints:
        rows = np.fromiter(map(self._rows.get, users, repeat(_NOT_LOADED)), np.int64, len(users))
        if missing := list(map(users.__getitem__, np.flatnonzero(rows == _NOT_LOADED).tolist())):
            self._load_users(offset, set(missing))
            rows[rows == _NOT_LOADED] = list(map(self._rows.__getitem__, missing))
        return rows

    def _pairs_of(self, offset: StoredOffset, authors: Ints, subjects: list[Sequence[str]]) -> tuple[Ints, Ints]:
        """For each subject of each message: the message's place, and the pair's row."""
        message = np.repeat(np.arange(len(authors)), np.fromiter(map(len, subjects), np.int64, len(subjects)))
        users = map(self._fields.__getitem__, authors[message].tolist())
        fields = map(PAIR_MARK.join, zip(users, map(str.encode, chain.from_iterable(subjects)), strict=True))
        known = self._pair_rows
        before = len(known)
        known.default_factory = count(len(self._fields)).__next__  # a pair that is not cached takes the next row
        rows = np.fromiter(map(known.__getitem__, fields), np.int64, len(message))
        newest_first = list(islice(reversed(known), len(known) - before))
        self._load_pairs(offset, newest_first[::-1])
        return message, rows

    def _load_pairs(self, offset: StoredOffset, fields: list[bytes]) -> None:
        rows = self._load(offset, fields) if fields and self._uncached_pairs else self._add_blank(fields)
        self._uncached_pairs -= int(np.count_nonzero(self._records[rows.start : rows.stop, COUNT]))

    def _load_users(self, offset: StoredOffset, users: set[str]) -> None:
        self._rows.update(dict.fromkeys(forgotten := listed(users, self.forgotten), _FORGOTTEN))
        users = users.difference(forgotten)
        fields = list(map(str.encode, users))
        rows = self._add_blank(fields) if self._holds_all_users else self._load(offset, fields)
        self._rows.update(zip(users, rows, strict=True))

    def _load(self, offset: StoredOffset, fields: list[bytes]) -> range:
        record_width = self._records.shape[1]
        blank = bytes(record_width * RECORD_TYPE.itemsize)
        stored = [record or blank for record in self._store.fetch(offset(), fields)]
        rows = self._add_blank(fields)
        self._records[rows.start : rows.stop] = unpack(stored, record_width)
        return rows

    def _add_blank(self, fields: list[bytes]) -> range:
        first = len(self._fields)
        stop = first + len(fields)
        if stop > len(self._records):
            self._records = np.pad(self._records, ((0, max(len(fields), first)), (0, 0)))
        self._records[first:stop] = 0
        self._fields += fields
        return range(first, stop)


def _distinct(rows: np.ndarray) -> np.ndarray:
    ordered = np.sort(rows)
    return np.asarray(ordered[np.diff(ordered, prepend=-1) > 0])
