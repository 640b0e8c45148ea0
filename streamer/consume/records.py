"""The owner's cache of a partition's records."""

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
from ..store.partitions import PartitionStore
from ..store.states import RECORD_TYPE, unpack

_CACHED_RECORDS = 1_000_000
_EVERYONE = ""  # no user's id is empty
_FORGOTTEN = -1
_NOT_LOADED = -2


class Changed(NamedTuple):
    """The records that some messages changed."""

    fields: Sequence[bytes] = ()
    records: bytes = b""
    applied: int = 0


class CachedRecords:
    """Records are loaded when their authors first post, so taking over a partition costs nothing."""

    def __init__(self, store: PartitionStore, half_lives: Sequence[float]) -> None:
        self.forgotten: Digests = frozenset()
        self._store = store
        self._decays = decays(half_lives)
        self._records = np.zeros((0, width(len(half_lives))))
        self._rows: dict[str, int] = {}
        self._fields: list[bytes] = []

    def apply(self, offset: int | None, batch: Batch) -> Changed:
        """Update the cache with the messages of those who are not forgotten. `offset` is the stored one."""
        if not batch.users:
            return Changed()
        if len(self._rows) > _CACHED_RECORDS:
            self._rows = {}
            self._fields = []
        rows = self._rows_of(offset, batch.users)
        (everyone,) = self._rows_of(offset, [_EVERYONE])
        kept = rows != _FORGOTTEN
        rows = rows[kept]
        times = batch.times[kept]
        sentiments = batch.sentiments[kept]
        for targets in (rows, np.full_like(rows, everyone)):
            apply_messages(self._records, targets, times, sentiments, self._decays)
        changed = np.append(_distinct(rows), everyone)
        records = self._records.take(changed, axis=0).astype(RECORD_TYPE, copy=False)
        return Changed(list(map(self._fields.__getitem__, changed.tolist())), records.tobytes(), len(rows))

    def _rows_of(self, offset: int | None, users: Sequence[str]) -> np.ndarray:
        rows = np.fromiter(map(self._rows.get, users, repeat(_NOT_LOADED)), np.int64, len(users))
        if missing := list(map(users.__getitem__, np.flatnonzero(rows == _NOT_LOADED).tolist())):
            self._load(offset, set(missing))
            rows[rows == _NOT_LOADED] = list(map(self._rows.__getitem__, missing))
        return rows

    def _load(self, offset: int | None, users: set[str]) -> None:
        self._rows.update(dict.fromkeys(forgotten := listed(users, self.forgotten), _FORGOTTEN))
        users = users.difference(forgotten)
        fields = [user.encode() or EVERYONE for user in users]
        first = len(self._fields)
        stop = len(self._fields) + len(fields)
        record_width = self._records.shape[1]
        if stop > len(self._records):
            self._records = np.pad(self._records, ((0, max(len(fields), first)), (0, 0)))
        blank = bytes(record_width * RECORD_TYPE.itemsize)
        stored = [record or blank for record in self._store.fetch(offset, fields)]
        self._records[first:stop] = unpack(stored, record_width)
        self._rows.update(zip(users, range(first, stop), strict=True))
        self._fields += fields


def _distinct(rows: np.ndarray) -> np.ndarray:
    ordered = np.sort(rows)
    return np.asarray(ordered[np.diff(ordered, prepend=-1) > 0])
