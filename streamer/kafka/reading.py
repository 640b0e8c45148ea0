"""Reading a topic up to where it ends now."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing

from confluent_kafka import KafkaError, TopicPartition

from ..config.stream import StreamSettings
from ..errors import Stopped, UnavailableError
from ..store.state.partitions import LastRecord
from .batches import Polled, by_partition
from .clients import new_consumer
from .cursor import Cursor, Source, cut
from .rights import check_rights
from .topics import Topic, UnavailablePartitionError, View

log = logging.getLogger(__name__)

_PATIENCE = 30.0


class Reader:
    """Partitions are assigned directly: no group is joined, and the consumers never notice."""

    def __init__(self, settings: StreamSettings, stop: threading.Event, beat: Callable[[], None]) -> None:
        self.settings = settings
        self.topic = Topic(settings)
        self.cursors: dict[int, Cursor] = {}
        self._stop = stop
        self._beat = beat
        self._ends: list[int] = []
        self._topic_id: str | None = None

    def look(self) -> View:
        """A partition that is unavailable gets the time that a broker needs to restart, or to be replaced."""
        deadline = time.monotonic() + _PATIENCE
        warned = False
        while not self._stop.is_set():
            try:
                return self.topic.look()
            except UnavailablePartitionError as error:
                if time.monotonic() > deadline:
                    raise
                if not warned:
                    log.warning("waiting: %s", error)
                warned = True
            self._beat()
        raise Stopped

    def aim(
        self,
        view: View,
        holder: str,
        offsets: Mapping[int, int],
        last: Mapping[int, LastRecord],
        compacted: bool | None = None,
    ) -> None:
        """At all that the view shows beyond these offsets."""
        self._topic_id = view.topic_id
        self._ends = list(view.high)
        self.cursors = {}
        for number, low in enumerate(view.low):
            source = Source(self.settings.topic, number, holder, compacted, self.settings.skip_expired)
            offset = self.topic.resume_at(number, low, view.high[number], offsets.get(number), holder)
            self.cursors[number] = Cursor(source, low, offset, last.get(number))

    def revisit(self, view: View, ranges: Mapping[int, range]) -> Iterator[tuple[int, Polled]]:
        """What Kafka still has of these offsets, by partition."""
        self._topic_id = view.topic_id
        self._ends = [min(ranges.get(number, range(0)).stop, high) for number, high in enumerate(view.high)]
        self.cursors = {}
        for number, offsets in ranges.items():
            source = Source(self.settings.topic, number, "", None, skip_expired=True)
            self.cursors[number] = Cursor(source, view.low[number], max(offsets.start, view.low[number]), None)
        for number, lot in self.read() if self.behind else ():
            yield number, lot
            self.cursors[number].advance(lot)

    @property
    def offsets(self) -> dict[int, int]:
        return {number: cursor.offset for number, cursor in self.cursors.items()}

    @property
    def behind(self) -> bool:
        return any(map(self._behind, self.cursors))

    def leave(self, partition: int) -> None:
        """Read no further in it."""
        self._ends[partition] = 0

    def read(self, most: float = math.inf) -> Iterator[tuple[int, Polled]]:
        """About so many records, each lot with its partition. The caller advances that partition's cursor."""
        settings = self.settings
        count = 0
        heard_at = time.monotonic()
        with closing(new_consumer(settings)) as kafka:
            numbers = filter(self._behind, self.cursors)
            kafka.assign([TopicPartition(settings.topic, number, self.cursors[number].start) for number in numbers])
            while count < most and self.behind:
                self._beat()
                if self._stop.is_set():
                    raise Stopped
                polled, errors = by_partition(kafka.consume(settings.batch_size, 0.05))
                for error in errors:
                    check_rights(error, settings.topic)
                    if error.fatal() or error.code() == KafkaError._AUTO_OFFSET_RESET:
                        raise UnavailableError(f"Kafka: {error.str()}")
                if polled:
                    self.topic.check_still(self._topic_id)
                for number in filter(self._behind, polled):
                    cursor = self.cursors[number]
                    unread = cursor.unread(polled[number])
                    if cursor.offset < min(unread.next_offset, self._ends[number]):
                        lot = cut(unread, cursor.offset, [self._ends[number]])[0]
                        yield number, lot
                        count += len(lot.records)
                    heard_at = time.monotonic()
                if time.monotonic() - heard_at > _PATIENCE:
                    raise UnavailableError(f"Kafka at {settings.kafka} stopped sending messages")

    def _behind(self, partition: int) -> bool:
        cursor = self.cursors[partition]
        return cursor.offset < self._ends[partition] or not cursor.verified
