"""Copying what is new in Kafka into the archive, under the same rules as the consumer."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from confluent_kafka import KafkaError, TopicPartition
from confluent_kafka import Message as Record

from slant_core.errors import InputError

from ..config.stream import ArchiveSettings
from ..errors import Stopped, UnavailableError
from ..kafka.batches import Decoder, Reject, by_partition
from ..kafka.clients import new_consumer
from ..kafka.dead_letters import DeadLetters
from ..kafka.topics import Topic, View
from ..store.namespace import check_same_topic
from .follows import FollowChanges
from .messages import Archive, Mark, batch_table

_RECORDS_PER_FILE = 2_000_000
_PATIENCE = 30.0


class Archived(NamedTuple):
    added: int
    view: View


class _Reader:
    """Partitions are assigned directly: no group is joined, and the consumers never notice."""

    def __init__(self, settings: ArchiveSettings, stop: threading.Event, beat: Callable[[], None]) -> None:
        self.offsets: dict[int, int] = {}
        self.settings = settings
        self._stop = stop
        self._beat = beat
        self._topic = Topic(settings)
        self._ends: list[int] = []

    def resume(self, mark: Mark | None, holder: str) -> View:
        """Aim at all that is in the topic now, from where the mark left off."""
        view = self._topic.look()
        if mark:
            check_same_topic(holder, mark.topic, mark.topic_id, self.settings.topic, view.topic_id)
        stored = mark.offsets if mark else {}
        self._ends = view.high
        self.offsets = {n: self._topic.resume_at(view, n, stored.get(n), holder) for n in range(len(view.high))}
        return view

    @property
    def behind(self) -> bool:
        return any(self.offsets[number] < end for number, end in enumerate(self._ends))

    def read(self) -> Iterator[tuple[int, list[Record]]]:
        """A file's worth of records, each lot with its partition. `offsets` advances with them."""
        settings = self.settings
        count = 0
        heard_at = time.monotonic()
        with closing(new_consumer(settings)) as kafka:
            kafka.assign([TopicPartition(settings.topic, *place) for place in self.offsets.items()])
            while count < _RECORDS_PER_FILE and self.behind:
                self._beat()
                if self._stop.is_set():
                    raise Stopped
                polled, errors = by_partition(kafka.consume(settings.batch_size, 0.05))
                for error in errors:
                    if error.fatal() or error.code() == KafkaError._AUTO_OFFSET_RESET:
                        raise UnavailableError(f"Kafka: {error.str()}")
                for number, part in polled.items():
                    yield number, part.records
                    count += len(part.records)
                    self.offsets[number] = max(self.offsets[number], part.next_offset)
                    heard_at = time.monotonic()
                if time.monotonic() - heard_at > _PATIENCE:
                    raise UnavailableError(f"Kafka at {settings.kafka} stopped sending messages")


class Archiver:
    def __init__(
        self, settings: ArchiveSettings, stop: threading.Event, beat: Callable[[], None] = lambda: None
    ) -> None:
        self.archive = Archive(settings.archive / settings.namespace)
        self._decoder = Decoder(settings)
        self._messages = _Reader(settings, stop, beat)
        if settings.follows_topic == settings.topic:
            raise InputError("--follows-topic must not be the topic of the messages")
        if settings.follows_topic:
            follows = replace(settings, topic=settings.follows_topic, dead_letter_topic=None)
            self._follows = _Reader(follows, stop, beat)
            self._dead_letters = DeadLetters(follows)

    def catch_up(self) -> Archived:
        """Archive all that is in the topic now."""
        reader = self._messages
        mark = self.archive.mark()
        view = reader.resume(mark, f"the archive at {self.archive.folder.path}")
        stored = mark.offsets if mark else {}
        added = 0
        missed = sum(offset - stored.get(number, 0) for number, offset in reader.offsets.items())
        while missed or reader.behind:
            tables = [batch_table(number, self._decoder.decode(records)) for number, records in reader.read()]
            mark = self.archive.append(mark, tables, reader.settings.topic, view.topic_id, reader.offsets, missed)
            added = added + sum(map(len, tables))
            missed = 0
        return Archived(added, view)

    def catch_up_follows(self) -> tuple[int, int]:
        """The same for the topic of follows; returns how many records were applied, and how many rejected."""
        reader = self._follows
        stored = FollowChanges(self.archive.folder)
        view = reader.resume(stored.mark(), str(stored.path))
        applied = 0
        rejected = 0
        while reader.behind:
            changes = []
            for _, records in reader.read():
                rejects = []
                for record in records:
                    try:
                        changes.append(self._decoder.decode_follow(record))
                    except InputError as error:
                        rejects.append(Reject(record, str(error)))
                self._dead_letters.send(rejects)
                rejected += len(rejects)
            stored.add(changes, reader.settings.topic, view.topic_id, reader.offsets)
            applied += len(changes)
        return applied, rejected
