"""A partition as its owner holds it: the offset, and a cache of the records at that offset."""

import time
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from slant_core.history.jumps import apply_messages
from slant_core.history.record import width
from slant_core.history.state import decays

from ..kafka.batches import Batch
from ..store.digests import Digests, listed
from ..store.keys import EVERYONE
from ..store.partitions import PartitionProgress, PartitionStore
from ..store.states import RECORD_TYPE, unpack

_CACHED_RECORDS = 1_000_000
_EVERYONE = ""  # no user's id is empty
_FORGOTTEN = -1
_NOT_LOADED = -2


class Update(NamedTuple):
    """The records that some messages changed."""

    fields: Sequence[bytes] = ()
    records: bytes = b""
    applied: int = 0


class OwnedPartition:
    """Records are loaded when their authors first post, so taking over a partition costs nothing.

    After any failed call the cache may be ahead of Redis, and the object must be dropped.
    """

    def __init__(self, store: PartitionStore, half_lives: Sequence[float], stored: PartitionProgress | None) -> None:
        self.progress = stored
        self.forgotten: Digests = frozenset()
        self._store = store
        self._decays = decays(half_lives)
        self._records = np.zeros((0, width(len(half_lives))))
        self._rows: dict[str, int] = {}
        self._fields: list[bytes] = []

    @property
    def offset(self) -> int | None:
        return self.progress.offset if self.progress else None

    def commit(self, update: Update, offset: int, lag: int, caught_up_at: float) -> None:
        """Store what `apply` returned, together with the new offset."""
        caught_up_at = max(caught_up_at, self.progress.caught_up_at if self.progress else 0)
        progress = PartitionProgress(offset, lag, time.time(), caught_up_at)
        self._store.commit(self.offset, progress, update.fields, update.records)
        self.progress = progress

    def apply(self, batch: Batch) -> Update:
        """Update the cache with the messages of those who are not forgotten."""
        if not batch.users:
            return Update()
        if len(self._rows) > _CACHED_RECORDS:
            self._rows = {}
            self._fields = []
        rows = self._rows_of(batch.users)
        (everyone,) = self._rows_of([_EVERYONE])
        kept = rows != _FORGOTTEN
        rows = rows[kept]
        times = batch.times[kept]
        sentiments = batch.sentiments[kept]
        for targets in (rows, np.full_like(rows, everyone)):
            apply_messages(self._records, targets, times, sentiments, self._decays)
        changed = np.append(_distinct(rows), everyone)
        records = self._records.take(changed, axis=0).astype(RECORD_TYPE, copy=False)
        return Update(list(map(self._fields.__getitem__, changed.tolist())), records.tobytes(), len(rows))

    def _rows_of(self, users: Sequence[str]) -> np.ndarray:
        rows = np.fromiter(map(self._rows.get, users, repeat(_NOT_LOADED)), np.int64, len(users))
        if missing := list(map(users.__getitem__, np.flatnonzero(rows == _NOT_LOADED).tolist())):
            self._load(set(missing))
            rows[rows == _NOT_LOADED] = list(map(self._rows.__getitem__, missing))
        return rows

    def _load(self, users: set[str]) -> None:
        self._rows.update(dict.fromkeys(forgotten := listed(users, self.forgotten), _FORGOTTEN))
        users = users.difference(forgotten)
        fields = [user.encode() or EVERYONE for user in users]
        first = len(self._fields)
        stop = len(self._fields) + len(fields)
        record_width = self._records.shape[1]
        if stop > len(self._records):
            self._records = np.pad(self._records, ((0, max(len(fields), first)), (0, 0)))
        blank = bytes(record_width * RECORD_TYPE.itemsize)
        stored = [record or blank for record in self._store.fetch(self.offset, fields)]
        self._records[first:stop] = unpack(stored, record_width)
        self._rows.update(zip(users, range(first, stop), strict=True))
        self._fields += fields


def _distinct(rows: np.ndarray) -> np.ndarray:
    ordered = np.sort(rows)
    return np.asarray(ordered[np.diff(ordered, prepend=-1) > 0])
