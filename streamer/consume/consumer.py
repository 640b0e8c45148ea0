"""The consume role: messages from Kafka into the state in Redis, exactly once.

Redis is the truth for offsets. Whenever a partition's write fails or is refused, all that is held of it in
memory is dropped, and it is read again from the stored offset.
"""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

from confluent_kafka import Consumer as KafkaConsumer
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from slant_core import Messages, State

from ..config.consume import ConsumeSettings
from ..errors import ServiceError, UnavailableError
from ..kafka.batches import Batch, Decoder, Polled, by_partition
from ..kafka.clients import describe, new_consumer
from ..kafka.dead_letters import DeadLetters
from ..kafka.topics import Topic, View
from ..runtime.health import Health
from ..runtime.loop import collector_paused, patiently
from ..store.digests import Digests
from ..store.namespace import Layout, Namespace
from ..store.partitions import Conflict, PartitionStore
from .metrics import ConsumerMetrics
from .partition import OwnedPartition, Update

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_MESSAGES_PER_WRITE = 10_000  # Redis does nothing else during a write
_REPORT_EVERY = 0.5
_BLIND_AFTER = 10.0
_REBUILD = "run `slant rebuild` if the archive has them, or "


class Consumer:
    def __init__(self, settings: ConsumeSettings, stop: threading.Event) -> None:
        self.metrics = ConsumerMetrics()
        self.health = Health(settings, kafka=settings)
        self.applied = 0
        self._settings = settings
        self._stop = stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._decoder = Decoder(settings)
        self._dead_letters = DeadLetters(settings)
        self._topic = Topic(settings)
        self._kafka = new_consumer(settings)
        self._layout: Layout | None = None
        self._forgotten: Digests = frozenset()  # it only grows, so that it outlasts a Redis that loses the list
        self._first_view: View | None = None
        self._assigned: set[int] = set()
        self._owned: dict[int, OwnedPartition] = {}  # the assigned partitions that are in step with Redis
        self._revoked: set[int] = set()  # during the current poll
        self._reported_at = 0.0

    def start(self) -> None:
        """Check Kafka and Redis, and join the group. The first step does this if it has not been done."""
        view = self._topic.look()
        self._claim(view)
        self._namespace.warn_of_eviction()
        State.of(Messages.of(["warm-up"], [0], [0]))  # compile before the group waits for this member
        self._topic.watch()
        self._subscribe()
        self._first_view = view

    @collector_paused()
    def step(self) -> float:
        if self._first_view is None:
            self.start()
        for number in self._assigned - self._owned.keys():
            self._rewind(number)
        self._revoked.clear()
        polled, errors = by_partition(self._kafka.consume(self._settings.batch_size, _POLL_SECONDS))
        for error in errors:
            self._handle(error)
        # Until it is stored, what was polled is lost to this process: a fault must rewind all of it.
        pending = {number: self._owned.pop(number) for number in polled if number in self._owned}
        # Records from before and after a revocation cannot be told apart.
        if pending := {number: pending[number] for number in pending.keys() - self._revoked}:
            self._commit(pending, polled)
        if time.monotonic() - self._reported_at > _REPORT_EVERY:
            self.report()
        return 0.0

    def report(self) -> None:
        """Store each partition's progress. On a silent topic, this write is what notices a changed Redis."""
        if time.time() - self._topic.latest.at > _BLIND_AFTER:
            self._topic.look()  # raises with the reason why the watcher sees nothing
        self._claim(self._topic.latest)
        for number in list(self._owned):
            with self._dropped_on_conflict(number):
                self._store(number, partition := self._owned.pop(number), 0, None, Update())
                self._owned[number] = partition
        self.metrics.partitions.set(len(self._assigned))
        self.metrics.lag.set(sum(owned.progress.lag for owned in self._owned.values() if owned.progress))
        self._commit_to_kafka()
        self._reported_at = time.monotonic()

    def caught_up(self) -> bool:
        """Whether the group has applied all that was in the topic when this consumer started."""
        assert self._first_view is not None
        layout = self._claim(self._topic.latest)
        for number, end in enumerate(self._first_view.high):
            progress = PartitionStore(self._namespace, layout, number).progress()
            if progress is None or progress.offset < end or progress.caught_up_at < self._first_view.at:
                return False
        return True

    def close(self) -> None:
        self._commit_to_kafka()
        self._kafka.close()
        self._topic.close()

    def _subscribe(self) -> None:
        topics = [self._settings.topic]
        self._kafka.subscribe(topics, on_assign=self._on_assign, on_revoke=self._on_gone, on_lost=self._on_gone)

    def _claim(self, view: View) -> Layout:
        """Check the namespace against the topic. If Redis came back empty, this writes the layout again."""
        topic = self._settings.topic
        bank = self._settings.half_lives
        self._layout = self._namespace.claim(topic, view.topic_id, len(view.high), bank, self._layout)
        return self._layout

    def _commit(self, partitions: dict[int, OwnedPartition], polled: dict[int, Polled]) -> None:
        """The whole order of a commit: dead letters first, then records and offset in one write.

        Redis takes each piece while the next is decoded. A partition is owned again once all its pieces are stored.
        """
        writes: dict[int, Future[None]] = {}
        with self.metrics.batch.time(), ThreadPoolExecutor(1) as writer:
            for number, partition in partitions.items():
                with self._dropped_on_conflict(number):
                    write: Future[None] | None = None
                    for piece in polled[number].pieces(_MESSAGES_PER_WRITE):
                        batch = self._decoder.decode(piece.records)
                        self._dead_letters.send(batch.rejects)
                        if write:
                            write.result()  # the next piece builds on its offset
                        update = partition.apply(batch)
                        write = writer.submit(self._store, number, partition, piece.next_offset, batch, update)
                    assert write is not None
                    writes[number] = write
        for number, write in writes.items():
            with self._dropped_on_conflict(number):
                write.result()
                self._owned[number] = partitions[number]

    def _store(self, number: int, partition: OwnedPartition, offset: int, batch: Batch | None, update: Update) -> None:
        offset = max(offset, partition.offset or 0)
        ends = self._topic.latest.high
        lag = max(ends[number] - offset, 0) if number < len(ends) else 0
        partition.commit(update, offset, lag, self._topic.passed_at(number, offset))
        if batch:
            self.applied += update.applied
            self.metrics.applied.inc(update.applied)
            self.metrics.forgotten.inc(len(batch.users) - update.applied)
            self.metrics.rejected.inc(len(batch.rejects))
            self.metrics.tombstones.inc(batch.tombstones)

    @contextmanager
    def _dropped_on_conflict(self, number: int) -> Iterator[None]:
        try:
            yield
        except Conflict:
            self.metrics.conflicts.inc()
            log.warning("partition %d has moved in Redis; reloading it", number)

    def _commit_to_kafka(self) -> None:
        """For lag tools, and as evidence that there once was state."""
        places = [self._place(number, owned.offset) for number, owned in self._owned.items() if owned.offset]
        if places:
            with suppress(KafkaException):
                self._kafka.commit(offsets=places, asynchronous=True)

    def _load(self, numbers: list[int]) -> list[TopicPartition]:
        """Own these partitions at their stored offsets, and return where Kafka must be read from."""
        layout = self._claim(self._topic.latest)
        loaded = {}
        stores = {number: PartitionStore(self._namespace, layout, number) for number in numbers}
        stored = {number: store.progress() for number, store in stores.items()}
        # Kafka is asked after Redis, so that a stored offset is never ahead of a sound topic.
        self._claim(view := self._topic.look())
        if max(numbers) >= len(view.low):
            raise UnavailableError(f"Kafka does not list partition {max(numbers)} yet")
        for number, store in stores.items():
            partition = OwnedPartition(store, layout.half_lives, stored[number])
            offset = partition.offset
            if offset is None and view.low[number] > 0 and self._was_consumed(number):
                offset = 0  # Redis lost the state, and Kafka no longer has all that went into it
            start = self._topic.resume_at(view, number, offset, f"namespace {self._namespace.name!r}", _REBUILD)
            try:
                partition.commit(Update(), start, view.high[number] - start, self._topic.passed_at(number, start))
            except Conflict:
                raise UnavailableError(f"another consumer is still writing partition {number}") from None
            loaded[number] = partition
        # Read after the first write: whoever is forgotten later also changes the offset's stamp.
        self._forgotten |= self._namespace.forgotten()
        for partition in loaded.values():
            partition.forgotten = self._forgotten
        self._owned |= loaded
        return [self._place(number, partition.offset or 0) for number, partition in loaded.items()]

    def _was_consumed(self, number: int) -> bool:
        try:
            return self._kafka.committed([TopicPartition(self._settings.topic, number)], 5)[0].offset > 0
        except KafkaException as error:
            raise UnavailableError(f"Kafka cannot say what was committed: {describe(error)}") from None

    def _rewind(self, number: int) -> None:
        if number not in self._assigned:
            return
        try:
            self._kafka.seek(self._load([number])[0])
        except KafkaException as error:
            log.warning("cannot seek in partition %d (%s); rejoining the group", number, describe(error))
            self._rejoin()

    def _rejoin(self) -> None:
        self._assigned.clear()
        self._owned.clear()
        self._kafka.close()
        self._kafka = new_consumer(self._settings)
        self._subscribe()

    def _handle(self, error: KafkaError) -> None:
        if error.fatal():
            raise ServiceError(f"Kafka: {error.str()}")
        log.warning("Kafka: %s", error.str())
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._rejoin()  # loading the partition again names the gap, or skips it

    def _on_assign(self, kafka: KafkaConsumer, places: list[TopicPartition]) -> None:
        numbers = [place.partition for place in places]
        starts = []
        if numbers:
            starts = patiently(lambda: self._load(numbers), self._stop, self)
            log.info("consuming partitions %s of %r", sorted(numbers), self._settings.topic)
        self._assigned.update(numbers)
        kafka.incremental_assign(starts)

    def _on_gone(self, kafka: KafkaConsumer, places: list[TopicPartition]) -> None:
        for place in places:
            self._assigned.discard(place.partition)
            self._owned.pop(place.partition, None)
            self._revoked.add(place.partition)

    def _place(self, number: int, offset: int) -> TopicPartition:
        return TopicPartition(self._settings.topic, number, offset)
