"""The owner's cache of a partition's records."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, width
from slant_core.history.state import decays
from slant_core.numerics.arrays import Ints, distinct, with_room

from ..kafka.batches import Batch
from ..parsing.folding import fold_subjects
from ..store.decoding import decode_count
from ..store.digests import Digests, digest
from ..store.keys import EVERYONE, PAIR_COUNT
from ..store.namespace import Layout
from ..store.state.fields import Fields
from ..store.state.message_feed import MOST_PER_WRITE, FedMessages
from ..store.state.partitions import FeedWrite, Page, PartitionStore
from ..store.state.records import RECORD_TYPE, unpack_records
from .numbering import Numbering
from .windows import CachedWindows

_CACHED_RECORDS = 1_000_000
_EVERYONE = 0  # its row
_NO_FIELDS = Fields.of([])
_RANDOM = np.random.default_rng(0)

StoredOffset = Callable[[], int | None]  # it waits for a write that is under way


class Changed(NamedTuple):
    """The records that some messages changed."""

    pages: Sequence[Page] = ()
    applied: int = 0
    new_pairs: int = 0
    feed: FeedWrite = FeedWrite()


class CachedRecords:
    """Records are loaded when their authors first post, so taking over a partition costs nothing.

    While the cache is known to hold all users, or all pairs, Redis is not asked for a new one. So it can go on
    with the last write meanwhile.
    """

    def __init__(self, store: PartitionStore, layout: Layout, windows: CachedWindows) -> None:
        self.forgotten: Digests = frozenset()
        self._store = store
        self._keeps_subjects = layout.subjects
        self._folds = layout.folded
        self._decays = decays(layout.half_lives)
        self._records = np.zeros((0, width(len(layout.half_lives))))
        self._numbering = Numbering()
        self._forgotten_rows = np.zeros(0, np.int64)
        self._holds_all_users = False
        self._uncached_pairs = 0
        self._windows = windows

    def apply(self, offset: StoredOffset, batch: Batch) -> Changed:
        """Update the cache with the messages of those who are not forgotten."""
        if not batch.users:
            return Changed()
        if not 0 < len(self._numbering) <= _CACHED_RECORDS:
            self._start_afresh(offset)
        self._windows.begin(self._records[_EVERYONE])
        users = Fields.of(batch.users)
        rows = self._rows_of_users(offset, users)
        kept = np.flatnonzero(np.isin(rows, self._forgotten_rows, invert=True))
        rows = rows[kept]
        self._add(rows, batch, kept)
        self._add(np.full_like(rows, _EVERYONE), batch, kept)
        changed = np.append(distinct(rows), _EVERYONE)
        new_pairs = 0
        about = None
        message = np.empty(0, np.int64)
        subjects = _NO_FIELDS
        if self._keeps_subjects and batch.subjects:
            about = batch.subjects if len(kept) == len(batch.users) else [batch.subjects[row] for row in kept.tolist()]
            if self._folds:
                about = list(map(fold_subjects, about))
            message = np.repeat(np.arange(len(about)), np.fromiter(map(len, about), np.int64, len(about)))
            subjects = Fields.of(list(chain.from_iterable(about)))
            pair_rows, new_pairs = self._rows_of_pairs(offset, users.paired(kept[message], subjects))
            self._add(pair_rows, batch, kept[message])
            changed = np.append(changed, distinct(pair_rows))
        if not len(kept):
            return Changed(self._pages(changed))
        totals = self._windows.add(batch.times[kept], batch.sentiments[kept], message, subjects)
        return Changed(self._pages(changed), len(kept), new_pairs, FeedWrite(_sampled(batch, kept, about), totals))

    def _add(self, rows: Ints, batch: Batch, messages: np.ndarray) -> None:
        """Each of the chosen messages to its row."""
        apply_messages(self._records, rows, batch.times[messages], batch.sentiments[messages], self._decays)

    def _pages(self, rows: Ints) -> list[Page]:
        records = self._records.take(rows, axis=0).astype(RECORD_TYPE, copy=False)
        return self._numbering.fields(rows).pages(records.view(np.uint8))

    def _start_afresh(self, offset: StoredOffset) -> None:
        self._numbering = Numbering()
        self._records = np.zeros((0, self._records.shape[1]))
        self._forgotten_rows = np.zeros(0, np.int64)
        self._load(offset, self._number(Fields.of_bytes([EVERYONE]))[1])
        self._holds_all_users = not self._records[_EVERYONE, COUNT]
        if self._keeps_subjects:
            self._uncached_pairs = decode_count(self._store.fetch(offset(), [PAIR_COUNT])[0])

    def _rows_of_users(self, offset: StoredOffset, users: Fields) -> Ints:
        rows, new = self._number(users)
        if self.forgotten and len(new):
            listed = [digest(user.decode()) in self.forgotten for user in self._numbering.fields(new).tolist()]
            self._forgotten_rows = np.append(self._forgotten_rows, new[listed])
        if not self._holds_all_users:
            self._load(offset, new)
        return rows

    def _rows_of_pairs(self, offset: StoredOffset, pairs: Fields) -> tuple[Ints, int]:
        """Also how many of them Redis does not have yet."""
        rows, new = self._number(pairs)
        found = self._load(offset, new) if self._uncached_pairs else 0
        self._uncached_pairs -= found
        return rows, len(new) - found

    def _number(self, fields: Fields) -> tuple[Ints, Ints]:
        """Each field's row, and the rows that are new. Those hold blank records."""
        before = len(self._numbering)
        rows = self._numbering.rows(fields)
        self._records = with_room(self._records, len(self._numbering), spare=3)
        return rows, np.arange(before, len(self._numbering))

    def _load(self, offset: StoredOffset, rows: Ints) -> int:
        """Returns how many of them Redis has."""
        if not len(rows):
            return 0
        stored = self._store.fetch(offset(), self._numbering.fields(rows).tolist())
        found = list(filter(None, stored))
        self._records[rows[list(map(bool, stored))]] = unpack_records(found, self._records.shape[1])
        return len(found)


def _sampled(batch: Batch, kept: Ints, about: Sequence[Sequence[str]] | None) -> bytes:
    """For the feed. `about` has the subjects of each kept message."""
    chosen = np.arange(len(kept))
    if len(kept) > MOST_PER_WRITE:
        chosen = np.sort(_RANDOM.choice(len(kept), MOST_PER_WRITE, replace=False, shuffle=False))
    rows = kept[chosen]
    times, sentiments = (column[rows].astype(RECORD_TYPE).tobytes() for column in (batch.times, batch.sentiments))
    subjects = None if about is None else [about[place] for place in chosen.tolist()]
    return FedMessages(len(kept), [batch.users[row] for row in rows.tolist()], times, sentiments, subjects).encode()


def compile_kernels() -> None:
    numbering = Numbering()
    rows = numbering.rows(Fields.of(["warm-up"]))
    records = np.zeros((1, width(1)))
    apply_messages(records, rows, np.zeros(1), np.zeros(1), np.ones(1))
    numbering.fields(rows).pages(records.view(np.uint8))
