"""The consume role: messages from Kafka into the state in Redis, exactly once.

Redis is the truth for offsets. Whenever a partition's write fails or is refused, all that is held of it in
memory is dropped, and it is read again from the stored offset.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition
from confluent_kafka import Consumer as KafkaConsumer

from ..clock import SYSTEM_CLOCK, Clock
from ..config.consume import ConsumeSettings
from ..errors import REDIS_FAULTS, ServiceError, UnavailableError
from ..kafka.batches import Polled, by_partition
from ..kafka.clients import describe, new_consumer
from ..kafka.dead_letters import DeadLetters
from ..kafka.group import Commits, Committed, committed
from ..kafka.lookout import SpellingLookout
from ..kafka.rights import DeniedError, check_rights
from ..kafka.topics import Survey, Topic
from ..kafka.verdicts import Judge
from ..runtime.health import Health
from ..runtime.loop import collector_paused, patiently
from ..store.digests import Digests
from ..store.namespace import Layout, Namespace
from ..store.state.ledger import Ledger
from ..store.state.ledgers import LedgerStore
from ..store.state.partitions import Conflict, PartitionStore
from .loading import Stored, halting
from .metrics import ConsumerMetrics
from .partition import OwnedPartition, Receipt
from .records import compile_kernels
from .writes import Writes

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.04  # under light load, most of a message's wait
_MESSAGES_PER_WRITE = 10_000  # Redis does nothing else during a write
_WRITES_BEHIND = 6
_REPORT_EVERY = 0.5
_BLIND_AFTER = 10.0


class Consumer:
    def __init__(
        self, settings: ConsumeSettings, stop: threading.Event, brief: bool = False, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        """A `brief` one does not wait for a missing right."""
        self.metrics = ConsumerMetrics()
        self.health = Health(settings, kafka=settings, clock=clock)
        self.applied = 0
        self._settings = settings
        self._stop = stop
        self._clock = clock
        self._brief = brief
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._judge = Judge(settings, clock)
        self._spellings = SpellingLookout(settings)
        self._dead_letters = DeadLetters(settings)
        self._topic = Topic(settings, clock)
        self._writes = Writes(self._topic, clock)
        self._commits = Commits(settings)
        self._kafka = new_consumer(settings, self._commits.on_commit)
        self._layout: Layout | None = None
        self._forgotten: Digests = frozenset()  # it only grows, so that it outlasts a Redis that loses the list
        self._ledgers: dict[int, Ledger] = {}  # as last stored, for the same reason
        self._started_at: float | None = None
        self._goals: dict[int, int] = {}  # where each partition ended when it was first seen
        self._unreachable: dict[int, str] = {}  # as last logged
        self._assigned: set[int] = set()
        self._owned: dict[int, OwnedPartition] = {}  # the assigned partitions that no fault is known of
        self._revoked: set[int] = set()  # during the current poll
        self._held_up: dict[int, str] = {}  # why a partition's records could not be committed, until some are
        self._trouble: UnavailableError | None = None  # what Kafka last complained of, until that is over
        self._joined = False
        self._reported_at = 0.0

    def start(self) -> None:
        """Check Kafka and Redis, and join the group. The first step does this if it has not been done."""
        survey = self._topic.survey()
        layout = self._claim(survey)
        for number in range(layout.partitions):
            LedgerStore(self._namespace, number).introduce(self._judge.rules)
        self._namespace.warn_of_eviction()
        self._topic.warn_of_risks()
        compile_kernels()  # before the group waits for this member
        self._topic.watch()
        self._subscribe()
        self._goals = {number: bounds.high for number, bounds in survey.bounds.items()}
        self._started_at = survey.at

    @collector_paused()
    def step(self) -> float:
        """It fails for as long as a fault lasts: a poll that brings nothing does not show that the fault is over."""
        try:
            if self._started_at is None:
                self.start()
            self._poll()
            if self._trouble:
                raise self._trouble.with_traceback(None)
            if self._clock.monotonic() - self._reported_at > _REPORT_EVERY:
                self.report()
        except DeniedError as error:
            if self._brief:
                raise ServiceError(str(error)) from None
            raise
        if self._held_up:
            raise UnavailableError(next(iter(self._held_up.values())))
        return 0.0

    def report(self) -> None:
        """Store each partition's progress. On a silent topic, this write is what notices a changed Redis."""
        if self._clock.time() - self._topic.latest.at > _BLIND_AFTER:
            self._topic.survey()  # raises with the reason why the watcher sees nothing
        self._claim(self._topic.latest)
        self._log_unreachable()
        for number in [number for number, owned in self._owned.items() if owned not in self._writes]:
            with self._dropped_on_conflict(number):
                partition = self._owned.pop(number)
                self._store_progress(partition)
                self._owned[number] = partition
        self.metrics.partitions.set(len(self._assigned))
        self.metrics.lag.set(sum(owned.progress.lag for owned in self._owned.values() if owned.progress))
        self._commits.send(self._kafka, self._for_the_group())
        self._reported_at = self._clock.monotonic()

    def caught_up(self) -> bool:
        """Whether the group has applied all that was in the topic when this consumer started."""
        assert self._started_at is not None
        layout = self._claim(survey := self._topic.latest)
        self._goals = {number: bounds.high for number, bounds in survey.bounds.items()} | self._goals
        if survey.faults.keys() - self._goals.keys():
            return False
        for number, end in self._goals.items():
            progress = PartitionStore(self._namespace, layout, number).progress()
            if progress is None or progress.offset < end:
                return False
            # Behind an open transaction, all has been applied that can be.
            if (progress.written_at if progress.cause else progress.caught_up_at) < self._started_at:
                return False
        return True

    def close(self) -> None:
        with suppress(UnavailableError, *REDIS_FAULTS):
            self._confirm()
        self._writes.close()
        self._commits.send_last(self._kafka, self._for_the_group())
        self._kafka.close()
        self._topic.close()

    def _subscribe(self) -> None:
        topics = [self._settings.topic]
        self._kafka.subscribe(topics, on_assign=self._on_assign, on_revoke=self._on_gone, on_lost=self._on_gone)

    def _claim(self, survey: Survey) -> Layout:
        """Check the namespace against the topic. If Redis came back empty, this writes the layout again."""
        settings = self._settings
        self._layout = self._namespace.claim(
            settings.topic,
            survey.topic_id,
            survey.partitions,
            settings.half_lives,
            self._layout,
            bool(settings.subject_field),
            settings.fold_subjects,
        )
        return self._layout

    def _log_unreachable(self) -> None:
        faults = {number: fault for number, fault in self._topic.latest.faults.items() if number in self._assigned}
        for number, fault in faults.items() - self._unreachable.items():
            log.warning("%s; the other partitions go on", fault, extra={"partition": number})
        for number in (self._unreachable.keys() & self._assigned) - faults.keys():
            log.info("partition %d is available again", number, extra={"partition": number})
        self._unreachable = faults

    def _poll(self) -> None:
        unreachable = self._topic.latest.faults.keys()
        self._held_up = {number: why for number, why in self._held_up.items() if number not in unreachable}
        if dropped := self._assigned - self._owned.keys() - unreachable:
            self._rewind(sorted(dropped))
        self._revoked.clear()
        polled, errors = by_partition(self._kafka.consume(self._settings.batch_size, _POLL_SECONDS))
        # A missing right and a refusal to join are reported once, and other faults for as long as they last.
        if polled or (self._joined and not isinstance(self._trouble, DeniedError)):
            self._trouble = None
        # Until its writes have started, what was polled is lost to this process: a fault must rewind all of it.
        pending = {number: self._owned.pop(number) for number in polled if number in self._owned}
        for error in errors:
            self._handle(error)
        # Records from before and after a revocation cannot be told apart.
        if pending := {number: pending[number] for number in (pending.keys() & self._assigned) - self._revoked}:
            with self.metrics.batch.time():
                self._commit(pending, polled)
        else:
            self._confirm()

    def _commit(self, partitions: dict[int, OwnedPartition], polled: dict[int, Polled]) -> None:
        """With a backlog, Redis goes on with the last writes during the next poll."""
        assert self._layout is not None
        self._topic.check_still(self._layout.topic_id)
        backlog = sum(len(share.records) for share in polled.values()) == self._settings.batch_size
        for number, partition in partitions.items():
            with self._dropped_on_conflict(number), self._holding_up(number), halting(partition.store):
                try:
                    self._write(partition, polled.pop(number))
                except Exception:
                    self._confirm()  # first, so that no write overrides what is said of this fault
                    raise
                self._owned[number] = partition
        self._confirm(_WRITES_BEHIND if backlog else 0)

    def _write(self, partition: OwnedPartition, polled: Polled) -> None:
        """The whole order of a commit: dead letters first, then verdicts, records and offset in one write."""
        self._dead_letters.send(partition.unsent(self._judge, polled))
        for update in partition.updates(self._judge, polled, _MESSAGES_PER_WRITE):
            if update.verdicts:
                self._spellings.see(update.verdicts.batch)
                self._dead_letters.send(update.verdicts.batch.rejects)
            self._writes.start(partition, partition.apply(update))

    def _confirm(self, spared: int = 0) -> None:
        """Wait for all writes but the newest few, and drop the partitions of those that failed."""
        failed = {}
        for partition, receipt in self._writes.finish(spared):
            if not receipt.exception():
                self._note(partition, receipt.result())
            elif self._owned.pop(number := partition.store.partition, None):
                failed[number] = receipt
        for number, receipt in failed.items():
            with self._dropped_on_conflict(number):
                receipt.result()

    def _store_progress(self, partition: OwnedPartition) -> None:
        """Only for a partition whose writes are all confirmed."""
        self._note(partition, partition.commit(partition.unchanged(), self._topic, self._clock.time()))

    def _note(self, partition: OwnedPartition, receipt: Receipt) -> None:
        number = partition.store.partition
        self._ledgers[number] = receipt.ledger
        if receipt.outcomes or (partition.settled and not self._topic.lag(number, receipt.offset)):
            self._held_up.pop(number, None)
        if receipt.outcomes:
            self.applied += receipt.outcomes.applied
            self.metrics.count(receipt.outcomes)

    @contextmanager
    def _holding_up(self, number: int) -> Iterator[None]:
        try:
            yield
        except UnavailableError as error:
            self._held_up[number] = str(error)
            raise

    @contextmanager
    def _dropped_on_conflict(self, number: int) -> Iterator[None]:
        try:
            yield
        except Conflict:
            self.metrics.conflicts.inc()
            log.warning("partition %d has moved in Redis; reloading it", number, extra={"partition": number})

    def _for_the_group(self) -> dict[int, Committed]:
        """For lag tools, as evidence that there once was state, and to keep the verdicts if Redis loses them."""
        return {n: Committed(owned.offset, self._ledgers[n]) for n, owned in self._owned.items() if owned.offset}

    def _load(self, numbers: list[int]) -> list[TopicPartition]:
        """Own those of these partitions that are available, and return where Kafka must be read from."""
        self._confirm()
        layout = self._claim(self._topic.latest)
        group = committed(self._settings, numbers)
        compacted = self._topic.compacted()
        stored = {number: Stored(self._settings, self._namespace, layout, number) for number in numbers}
        # Kafka is asked after Redis, so that a stored offset is never ahead of a sound topic.
        self._claim(survey := self._topic.survey())
        if max(numbers) >= survey.partitions:
            raise UnavailableError(f"Kafka does not list partition {max(numbers)} yet")
        self._learn_forgotten()
        loaded = {}
        places = []
        for number, found in stored.items():
            if (bounds := survey.bounds.get(number)) is None:
                continue
            remembered = self._ledgers.get(number, Ledger())
            try:
                with halting(found.store):
                    partition = found.owned(
                        self._topic, bounds, compacted, group[number], remembered, self._judge.rules
                    )
                partition.forget(self._forgotten)
                places.append(TopicPartition(self._settings.topic, number, partition.resume(bounds.low)))
                self._store_progress(partition)
            except Conflict:
                raise UnavailableError(f"another process is still writing partition {number}") from None
            loaded[number] = partition
        # Read after the first write: whoever is forgotten later also changes the offset's stamp.
        self._learn_forgotten()
        for partition in loaded.values():
            partition.forget(self._forgotten)
        self._owned |= loaded
        return places

    def _learn_forgotten(self) -> None:
        self._forgotten |= self._namespace.forgotten()
        self._judge.mask(self._forgotten)

    def _rewind(self, numbers: list[int]) -> None:
        try:
            for place in self._load(numbers):
                self._kafka.seek(place)
        except KafkaException as error:
            self._rejoin()
            raise UnavailableError(f"cannot seek in partitions {numbers} ({describe(error)}); rejoining") from None

    def _rejoin(self) -> None:
        self._assigned.clear()
        self._owned.clear()
        self._held_up.clear()
        self._joined = False
        self._kafka.close()
        self._kafka = new_consumer(self._settings, self._commits.on_commit)
        self._subscribe()

    def _handle(self, error: KafkaError) -> None:
        if error.fatal():
            raise ServiceError(f"Kafka: {error.str()}")
        try:
            check_rights(error, self._settings.topic, self._settings.group_id)
        except DeniedError as denial:
            if self._assigned and not isinstance(self._trouble, DeniedError):
                self._rejoin()  # only a fresh client tells of a silent partition's end, once it may read again
            self._trouble = denial
            return
        if error.code() == KafkaError._MAX_POLL_EXCEEDED:
            log.warning("Kafka: %s", error.str())  # the client joins again by itself
            return
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._rejoin()  # loading the partition again names the gap or the truncation, or skips the gap
        self._trouble = self._trouble or UnavailableError(f"Kafka: {error.str()}")

    def _on_assign(self, kafka: KafkaConsumer, places: list[TopicPartition]) -> None:
        numbers = [place.partition for place in places]
        starts = []
        if numbers:
            starts = patiently(lambda: self._load(numbers), self._stop, self, self._clock)
            log.info("consuming partitions %s of %r", sorted(numbers), self._settings.topic)
        if not (numbers or self._assigned):
            self._trouble = None  # a spare member has nothing to read
        self._joined = True
        self._assigned.update(numbers)
        # What is polled of an unavailable partition is passed over, until it is loaded and sought in.
        unloaded = set(numbers) - {place.partition for place in starts}
        kafka.incremental_assign(starts + [TopicPartition(self._settings.topic, n, OFFSET_BEGINNING) for n in unloaded])

    def _on_gone(self, kafka: KafkaConsumer, places: list[TopicPartition]) -> None:
        self._writes.wait()  # or the next owner would meet them. An error raised here would lose the poll
        for place in places:
            self._assigned.discard(place.partition)
            self._owned.pop(place.partition, None)
            self._held_up.pop(place.partition, None)
            self._revoked.add(place.partition)
