"""A keyed topic, with a note of its last value for each key. Every call may block."""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec
from confluent_kafka.cimpl import NewTopic

from ..config.servers import BrokerSettings
from ..errors import Stopped, UnavailableError
from .clients import Faults, new_admin, new_producer, new_reader

log = logging.getLogger(__name__)

SOURCE_HEADER = "slant-source"
_ANSWER_SECONDS = 5
_SILENCE_SECONDS = 15
_RECORDS_AT_ONCE = 5000
_PRODUCER = {"message.timeout.ms": 10_000, "compression.type": "lz4"}
_UNKNOWN = 0  # in place of a value's hash, after a write that may or may not have arrived


class CompactedTopic:
    """Its records carry `source` in a header. Any others are not its own, and never get a tombstone."""

    def __init__(self, settings: BrokerSettings, name: str, source: str, stop: threading.Event) -> None:
        self._settings = settings
        self._name = name
        self._source = source
        self._headers: Any = [(SOURCE_HEADER, source.encode())]
        self._stop = stop
        self._faults = Faults()
        self._admin = new_admin(settings, self._faults)
        self._producer = new_producer(settings, _PRODUCER)
        self._hashes: dict[str, int] = {}
        self._known_until: dict[int, int] = {}  # by partition, the offset that those hashes reach
        self._may_read = True
        self._refusal: KafkaError | None = None

    def keys(self) -> list[str]:
        """Those whose last record is no tombstone."""
        return list(self._hashes)

    def read_back(self) -> Iterator[list[str]]:
        """Take note of what others have written, and yield its keys. The topic is created if it is missing."""
        ends = self._ends()
        if any(ends.get(number, 0) < offset for number, offset in self._known_until.items()):
            yield self.keys()  # the topic has lost records, or is a new one
            self._hashes.clear()
            self._known_until.clear()
        unread = {number for number, end in ends.items() if self._known_until.setdefault(number, 0) < end}
        if unread and self._may_read:
            yield from self._read(unread)

    def write(self, values: Mapping[str, bytes | None]) -> None:
        """Those that differ from the topic's. It returns once Kafka has acknowledged them."""
        self._refusal = None
        try:
            for key, value in values.items():
                if self._hashes.get(key) != (None if value is None else hash(value)):
                    self._hashes[key] = _UNKNOWN
                    self._producer.produce(self._name, value, key, headers=self._headers, on_delivery=self._delivered)
            while self._producer.flush(0.1):
                if self._stop.is_set():
                    raise Stopped
            if self._refusal:
                raise KafkaException(self._refusal)
        except KafkaException:
            self.close()  # an idempotent producer cannot recover from some faults
            self._producer = new_producer(self._settings, _PRODUCER)
            raise

    def close(self) -> None:
        self._producer.purge()
        self._producer.close()

    def _delivered(self, error: KafkaError | None, record: Any) -> None:
        if error:
            self._refusal = self._refusal or error
            return
        self._note(record)
        if self._known_until.get(record.partition()) == record.offset():  # else another's lies between, unread
            self._known_until[record.partition()] += 1

    def _note(self, record: Any) -> str:
        key: str = record.key().decode(errors="replace")
        if record.value() is None:
            self._hashes.pop(key, None)
        else:
            self._hashes[key] = hash(record.value())
        return key

    def _ends(self) -> dict[int, int]:
        try:
            topic = self._admin.list_topics(self._name, timeout=_ANSWER_SECONDS).topics[self._name]
        except KafkaException as error:
            self._admin.poll(0)
            raise self._faults.unavailable(self._settings, error) from None
        if topic.error and topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return self._create()
        if topic.error:
            raise KafkaException(topic.error)
        latest = {TopicPartition(self._name, number): OffsetSpec.latest() for number in topic.partitions}
        replies = self._admin.list_offsets(latest, request_timeout=_ANSWER_SECONDS)
        ends = {place.partition: reply.result().offset for place, reply in replies.items()}
        if min(ends.values()) < 0:
            raise UnavailableError("a partition has no leader that can be reached")
        return ends

    def _create(self) -> dict[int, int]:
        topic = NewTopic(self._name, config={"cleanup.policy": "compact"})
        try:
            self._admin.create_topics([topic], request_timeout=_ANSWER_SECONDS)[self._name].result()
            log.info("created the compacted topic %r", self._name)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise UnavailableError(f"it does not exist, and cannot be created: {error.args[0].str()}") from None
        return {}

    def _read(self, unread: set[int]) -> Iterator[list[str]]:
        with closing(new_reader(self._settings, self._source)) as reader:
            reader.assign([TopicPartition(self._name, number, self._known_until[number]) for number in unread])
            heard_at = time.monotonic()
            while unread and self._may_read:
                if self._stop.is_set():
                    raise Stopped
                if records := reader.consume(_RECORDS_AT_ONCE, 0.1):
                    heard_at = time.monotonic()
                elif time.monotonic() > heard_at + _SILENCE_SECONDS:
                    raise UnavailableError("it cannot be read back")
                yield [key for record in records if (key := self._take_in(record, unread))]

    def _take_in(self, record: Any, unread: set[int]) -> str | None:
        """Returns its key, if it is a record of this source."""
        if not (error := record.error()):
            self._known_until[record.partition()] = record.offset() + 1
            return self._note(record) if record.key() and self._headers[0] in (record.headers() or ()) else None
        if error.code() == KafkaError._PARTITION_EOF:
            self._known_until[record.partition()] = record.offset()
            unread.discard(record.partition())
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED and self._may_read:
            log.warning("without Read on topic %r, what was deleted before this start gets no tombstone", self._name)
            self._may_read = False
        return None
