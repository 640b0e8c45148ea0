"""A reader's place in a partition, and the checks that the history behind that place is still the one that it read."""

import logging
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from confluent_kafka import Message as Record

from ..errors import ServiceError
from ..store.state.ledger import Ledger
from ..store.state.partitions import LastRecord
from .batches import Polled
from .topics import HISTORY_CHANGED

log = logging.getLogger(__name__)


class Source(NamedTuple):
    """A partition, and who reads it, as messages name them."""

    topic: str
    partition: int
    holder: str
    compacted: bool | None  # None if the broker does not say
    skip_expired: bool
    remedy: str = ""

    @property
    def where(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Cursor:
    """Reading resumes at the last record that was read, and not after it.

    An unclean election puts other records at the same offsets, under a later leader epoch. This finds that out
    whether or not anybody was reading at the time.
    """

    def __init__(self, source: Source, low: int, offset: int, last: LastRecord | None) -> None:
        self.source = source
        self.offset = offset
        self.last = last
        self._unseen = last if last and last.offset >= low else None

    @property
    def verified(self) -> bool:
        return self._unseen is None

    @property
    def start(self) -> int:
        return self._unseen.offset if self._unseen else self.offset

    def unread(self, polled: Polled) -> Polled:
        """The part of a poll that lies ahead."""
        if self._unseen and polled.next_offset > self._unseen.offset:
            self._verify(self._unseen, polled.records)
            self._unseen = None
        behind = count_before(polled.records, self.offset)
        return Polled(polled.records[behind:] if behind else polled.records, max(polled.end, self.offset))

    def lost(self, piece: Polled, ledger: Ledger, read_before: int) -> int:
        """How many of the next offsets compaction may have emptied. `read_before` is the group's offset.

        A transaction leaves empty offsets too. So it is a fault only among those that someone has read before, and
        only if the topic is compacted or that reader found none.
        """
        source = self.source
        stop = min(piece.next_offset, max(ledger.decided, read_before) if source.compacted else ledger.decided)
        gone = stop - self.offset - count_before(piece.records, stop)
        if gone > 0 and (source.compacted or ledger.gapless):
            fault = (
                f"{source.where} was compacted: {gone:,} of offsets {self.offset} to {stop - 1}, "
                f"which {source.holder} lacks, hold no message any more"
            )
            if not source.skip_expired:
                raise ServiceError(f"{fault}; {source.remedy}pass --skip-expired to go on without them")
            log.warning("%s; skipping them", fault, extra={"partition": source.partition})
            return gone
        return piece.next_offset - self.offset - len(piece.records) if source.compacted else 0

    def advance(self, piece: Polled) -> None:
        self.offset = piece.next_offset
        if piece.records:
            self.last = _described(piece.records[-1])

    def _verify(self, last: LastRecord, records: Sequence[Record]) -> None:
        source = self.source
        if found := records[count_before(records, last.offset) : count_before(records, self.offset)]:
            if _same(_described(found[-1]), last):
                return
        elif source.compacted is not False or source.skip_expired:
            return
        raise ServiceError(
            f"offset {last.offset} of {source.where} no longer holds the record that {source.holder} read there: "
            f"{HISTORY_CHANGED}"
        )


def count_before(records: Sequence[Record], offset: int) -> int:
    key: Any = Record.offset
    return bisect_left(records, offset, key=key)


def cut(polled: Polled, first: int, boundaries: Iterable[int]) -> list[Polled]:
    """Consecutive parts of what was read from offset `first`, none of which crosses a boundary."""
    parts = []
    for boundary in sorted({each for each in boundaries if first < each < polled.next_offset}):
        count = count_before(polled.records, boundary)
        parts.append(Polled(polled.records[:count], boundary))
        polled = Polled(polled.records[count:], polled.next_offset)
    return [*parts, polled]


def _described(record: Record) -> LastRecord:
    return LastRecord(record.offset() or 0, record.timestamp()[1], record.leader_epoch())


def _same(found: LastRecord, last: LastRecord) -> bool:
    """Not every broker tells the epoch."""
    epochs = {found.leader_epoch, last.leader_epoch} - {None}
    return found.offset == last.offset and found.timestamp == last.timestamp and len(epochs) < 2
