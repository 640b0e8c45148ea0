"""Copying what is new in Kafka into the archive, under the same rules as the consumer."""

import threading
import time
from contextlib import closing
from typing import NamedTuple

import pyarrow as pa
from confluent_kafka import KafkaError, TopicPartition

from ..archive import Archive, batch_table
from ..errors import Stopped, UnavailableError
from ..kafka.batches import Decoder, by_partition
from ..kafka.clients import new_consumer
from ..kafka.topics import Topic, View
from ..settings import Settings
from ..store.namespace import check_same_topic

_MESSAGES_PER_FILE = 2_000_000
_PATIENCE = 30.0


class Archived(NamedTuple):
    added: int
    view: View


class Archiver:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        self.archive = Archive(settings.archive / settings.namespace)
        self._settings, self._stop = settings, stop
        self._topic, self._decoder = Topic(settings), Decoder(settings)

    def catch_up(self) -> Archived:
        """Archive all that is in the topic now."""
        name, holder = self._settings.topic, f"the archive at {self.archive.folder}"
        mark, view = self.archive.mark(), self._topic.look()
        if mark:
            check_same_topic(holder, mark.topic, mark.topic_id, name, view.topic_id)
        stored = mark.offsets if mark else {}
        offsets = {n: self._topic.resume_at(view, n, stored.get(n), holder) for n in range(len(view.high))}
        added, missed = 0, sum(offset - stored.get(number, 0) for number, offset in offsets.items())
        while missed or any(offsets[number] < end for number, end in enumerate(view.high)):
            tables = self._read(offsets, view.high)
            mark = self.archive.append(mark, tables, name, view.topic_id, offsets, missed)
            added, missed = added + sum(map(len, tables)), 0
        return Archived(added, view)

    def _read(self, offsets: dict[int, int], ends: list[int]) -> list[pa.Table]:
        """A file's worth of messages. `offsets` advances with them."""
        tables, count, heard_at = [], 0, time.monotonic()
        # Partitions are assigned directly: no group is joined, and the consumers never notice.
        with closing(new_consumer(self._settings)) as kafka:
            kafka.assign([TopicPartition(self._settings.topic, *place) for place in offsets.items()])
            while count < _MESSAGES_PER_FILE and any(offsets[n] < end for n, end in enumerate(ends)):
                if self._stop.is_set():
                    raise Stopped
                polled, errors = by_partition(kafka.consume(self._settings.batch_size, 0.05))
                for error in errors:
                    if error.fatal() or error.code() == KafkaError._AUTO_OFFSET_RESET:
                        raise UnavailableError(f"Kafka: {error.str()}")
                for number, part in polled.items():
                    tables.append(batch_table(number, self._decoder.decode(part.records)))
                    count += len(tables[-1])
                    offsets[number], heard_at = max(offsets[number], part.next_offset), time.monotonic()
                if time.monotonic() - heard_at > _PATIENCE:
                    raise UnavailableError(f"Kafka at {self._settings.kafka} stopped sending messages")
        return tables
