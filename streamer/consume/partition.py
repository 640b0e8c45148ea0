"""A partition as its owner holds it: the offset, and all that goes with that offset."""

from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

from msgspec.structs import replace

from ..kafka.batches import Polled, Reject
from ..kafka.cursor import Cursor, count_before, cut
from ..kafka.topics import Topic
from ..kafka.verdicts import Judge, Verdicts
from ..store.digests import Digests
from ..store.state.ledger import Ledger
from ..store.state.masking import masked
from ..store.state.partitions import LastRecord, PartitionProgress, PartitionStore
from ..store.state.seen_ids import IdsWrite, SeenIds
from .metrics import Outcomes, outcomes_of
from .records import CachedRecords, Changed

_DISPUTED = "the state was judged by other rules than the archive; run `slant rebuild --keep-subjects`"


class Update(NamedTuple):
    """All that one write stores. It is a snapshot: the next piece is judged while this one is written."""

    offset: int
    last: LastRecord | None
    ledger: Ledger
    lost: int
    settled: bool
    verdicts: Verdicts | None = None
    ids: IdsWrite | None = None
    changed: Changed = Changed()
    outcomes: Outcomes | None = None


class Receipt(NamedTuple):
    """Of an update that is stored."""

    offset: int
    ledger: Ledger
    outcomes: Outcomes | None


class OwnedPartition:
    """After any failed call, what is held here may be ahead of Redis, and the object must be dropped."""

    def __init__(
        self,
        store: PartitionStore,
        progress: PartitionProgress | None,
        records: CachedRecords,
        cursor: Cursor,
        ledger: Ledger,
        read_before: int,
    ) -> None:
        self.progress = progress
        self.records = records
        self.cursor = cursor
        self.ledger = ledger
        self.store = store
        self.last_write: Future[Receipt] | None = None
        self._read_before = read_before
        self._seen = store.seen_ids(progress) if progress else SeenIds()
        self._lost = progress.lost if progress else 0
        self._unsent_from: int | None = None

    @property
    def offset(self) -> int | None:
        """The stored one."""
        return self.progress.offset if self.progress else None

    @property
    def settled(self) -> bool:
        """Whether it is done with all that lies behind the offset."""
        return self.cursor.verified and self._unsent_from is None

    def forget(self, forgotten: Digests) -> None:
        """Store nothing more of these users."""
        self.records.forgotten = forgotten
        if rules := self.ledger.consumer_rules:
            self.ledger = replace(self.ledger, consumer_rules=masked(rules, forgotten))

    def resume(self, low: int) -> int:
        """Where Kafka must be read from: further back if a rebuild passed rejects that have no dead letter yet."""
        if self.ledger.unsent and (first := max(self.ledger.unsent[0], low)) < self.cursor.offset:
            self._unsent_from = first
            return min(first, self.cursor.start)
        return self.cursor.start

    def unsent(self, judge: Judge, polled: Polled) -> list[Reject]:
        """Those rejects among the records that are behind the offset."""
        if (first := self._unsent_from) is None:
            return []
        stop = min(polled.next_offset, self.cursor.offset)
        records = polled.records[count_before(polled.records, first) : count_before(polled.records, stop)]
        rejects = []
        for piece in cut(Polled(records, stop), first, self.ledger.boundaries()) if first < stop else []:
            rejects += judge.judge(self.ledger, first, piece).batch.rejects
            first = piece.next_offset
        self._unsent_from = first if first < self.cursor.offset else None
        return rejects

    def updates(self, judge: Judge, polled: Polled, most: int) -> Iterator[Update]:
        """Judge a poll, in pieces of at most so many records."""
        cursor = self.cursor
        unread = cursor.unread(polled)
        if unread.next_offset == cursor.offset:
            yield self.unchanged()
            return
        self._lost += cursor.lost(unread, self.ledger, self._read_before)
        for part in cut(unread, cursor.offset, self.ledger.boundaries()):
            for piece in part.pieces(most):
                verdicts = judge.judge(self.ledger, cursor.offset, piece)
                remembers = bool(verdicts.batch.ids)
                verdicts = verdicts.sifted(self._seen)
                self.ledger = verdicts.ledger
                cursor.advance(piece)
                yield self.unchanged()._replace(verdicts=verdicts, ids=self._seen.next_write() if remembers else None)

    def unchanged(self) -> Update:
        if self._unsent_from is None:
            self.ledger = self.ledger.sent_before(self.cursor.offset)
        return Update(self.cursor.offset, self.cursor.last, self.ledger, self._lost, self.settled)

    def apply(self, update: Update) -> Update:
        """With the records that it changes in place of its messages, which need not outlast the wait for Redis."""
        if update.verdicts is None:
            return update
        changed = self.records.apply(self._offset_after_writes, update.verdicts.batch)
        return update._replace(verdicts=None, changed=changed, outcomes=outcomes_of(update.verdicts, changed.applied))

    def commit(self, update: Update, topic: Topic, now: float) -> Receipt:
        """Store what `apply` returned, with the offset and how fresh that is."""
        number = self.store.partition
        before = self.progress or PartitionProgress(0, 0, 0, 0)
        complete_at = topic.passed_at(number, update.offset) if update.settled else 0
        progress = PartitionProgress(
            update.offset,
            topic.lag(number, update.offset),
            now,
            0 if update.ledger.disputed else max(complete_at, before.caught_up_at),
            last=update.last,
            ids=update.ids.extent if update.ids else before.ids,
            lost=update.lost,
            cause=self._cause(update, topic) if update.settled else None,
            unavailable=topic.latest.unavailable,
        )
        changed = update.changed
        self.store.commit(
            self.offset, progress, changed.pages, update.ledger, update.ids, changed.new_pairs, changed.feed
        )
        self.progress = progress
        return Receipt(update.offset, update.ledger, update.outcomes)

    def _offset_after_writes(self) -> int | None:
        if self.last_write:
            self.last_write.result()
        return self.offset

    def _cause(self, update: Update, topic: Topic) -> str | None:
        if update.ledger.disputed:
            return _DISPUTED
        if topic.blocked(self.store.partition, update.offset):
            return (
                f"a transaction is open at offset {update.offset} of {self.cursor.source.where}, and holds back all "
                "that follows; have its producer end it, or abort it with kafka-transactions.sh"
            )
        return None
