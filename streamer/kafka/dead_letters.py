"""Sending rejected records to the dead-letter topic."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.cimpl import NewTopic

from slant_core.errors import InputError

from ..config.stream import ReadingSettings
from ..errors import UnavailableError
from .batches import Reject
from .clients import new_admin, new_producer, too_large
from .letters import letter_headers
from .rights import DeniedError

log = logging.getLogger(__name__)

_LOG_EVERY = 10.0
_EXCERPT_BYTES = (512, 64, 0)  # in the order in which they are tried
_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)
_PRODUCER = {
    "message.timeout.ms": 8000,
    "topic.metadata.propagation.max.ms": 1000,
    "message.max.bytes": 100_000_000,  # the broker decides what is too large, after compression
    "queue.buffering.max.messages": 0,
    "compression.type": "zstd",
    # A duplicate is harmless here, and an idempotent producer cannot recover from some faults.
    "enable.idempotence": False,
}


class DeadLetters:
    def __init__(self, settings: ReadingSettings) -> None:
        self._settings = settings
        self._topic = settings.letters_topic
        if self._topic == settings.topic:
            raise InputError("the dead-letter topic must not be the topic that is consumed")
        self._producer = new_producer(settings, _PRODUCER)
        self._unlogged = 0
        self._next_log = 0.0

    def send(self, rejects: Sequence[Reject]) -> None:
        """Return once every one is acknowledged. Offsets move only after that, so none is lost."""
        self._producer.poll(0)
        if not rejects:
            return
        failed = self._deliver(rejects, None)
        if any(error.code() in _MISSING for _, error in failed):
            self._create_topic()
            failed = self._deliver([reject for reject, _ in failed], None)
        # One oversized record fails its whole batch, so each gets a try of its own before it is cut.
        for limit in (None, *_EXCERPT_BYTES):
            if all(too_large(error) for _, error in failed):
                failed = [failure for reject, _ in failed for failure in self._deliver([reject], limit)]
        if failed and all(too_large(error) for _, error in failed):
            raise UnavailableError(
                f"dead-letter topic {self._topic!r} has no room even for a letter without its value; "
                "raise its max.message.bytes"
            )
        if any(error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED for _, error in failed):
            raise DeniedError(f"Kafka denies the right to write topic {self._topic!r}; grant Write on that topic")
        if failed:
            raise UnavailableError(f"dead-letter topic {self._topic!r} is unavailable: {failed[0][1].str()}")
        self._log(rejects)

    def _deliver(self, rejects: Sequence[Reject], limit: int | None) -> list[tuple[Reject, KafkaError]]:
        failed: list[tuple[Reject, KafkaError]] = []

        def note(reject: Reject, error: KafkaError | None, _: object = None) -> None:
            if error:
                failed.append((reject, error))

        for reject in rejects:
            value = reject.record.value() or b""
            key = reject.record.key()
            headers = letter_headers(self._settings.topic, reject, limit)
            try:
                self._producer.produce(
                    self._topic,
                    value[:limit],
                    key and key[:limit],
                    headers=headers,
                    on_delivery=partial(note, reject),
                )
            except KafkaException as error:
                note(reject, error.args[0])
        self._producer.flush()
        return failed

    def _create_topic(self) -> None:
        admin = new_admin(self._settings)
        with suppress(KafkaException):  # it exists by now, or the operator must create it
            admin.create_topics([NewTopic(self._topic, 1)], request_timeout=5)[self._topic].result()
            log.info("created the dead-letter topic %r", self._topic)
            for _ in range(20):  # until the producer has heard of it
                if self._producer.list_topics(self._topic, timeout=5).topics[self._topic].partitions:
                    return
                time.sleep(0.1)

    def _log(self, rejects: Sequence[Reject]) -> None:
        self._unlogged += len(rejects)
        if time.monotonic() >= self._next_log:
            record, reason = rejects[-1]
            where = f"partition {record.partition()}, offset {record.offset()}"
            log.warning(
                "sent %d messages to %r; the last, at %s: %s",
                self._unlogged,
                self._topic,
                where,
                reason,
                extra={"partition": record.partition()},
            )
            self._unlogged = 0
            self._next_log = time.monotonic() + _LOG_EVERY
