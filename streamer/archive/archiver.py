"""Copying what is new in Kafka into the archive, with the same verdicts as the consumer."""

import logging
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from slant_core.errors import InputError

from ..config.stream import ArchiveSettings
from ..kafka.batches import Decoder, Polled, Reject
from ..kafka.dead_letters import DeadLetters
from ..kafka.reading import Reader
from ..kafka.topics import View
from ..kafka.verdicts import Judge
from ..store.namespace import Namespace, check_same_topic
from ..store.state.seen_ids import SeenIds
from .follows import FollowChanges
from .judging import Judging
from .losses import LossCheck
from .messages import Archive, Mark, Trail, batch_table

log = logging.getLogger(__name__)

_RECORDS_PER_FILE = 2_000_000


class Archived(NamedTuple):
    added: int
    view: View


class Archiver:
    def __init__(
        self, settings: ArchiveSettings, stop: threading.Event, beat: Callable[[], None] = lambda: None
    ) -> None:
        self.archive = Archive(settings.archive / settings.namespace)
        self._settings = settings
        self._stop = stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._judge = Judge(settings)
        self._messages = Reader(settings, stop, beat)
        if settings.follows_topic == settings.topic:
            raise InputError("--follows-topic must not be the topic of the messages")
        if settings.follows_topic:
            follows = replace(settings, topic=settings.follows_topic, dead_letter_topic=None)
            self._decoder = Decoder(settings)
            self._follows = Reader(follows, stop, beat)
            self._dead_letters = DeadLetters(follows)

    def catch_up(self) -> Archived:
        """Archive all that is in the topic now."""
        reader = self._messages
        topic = self._settings.topic
        losses = LossCheck(self._namespace, self.archive.folder.path)
        mark = self.archive.mark()
        view = _resume(reader, mark, f"the archive at {self.archive.folder.path}", whole=True)
        if layout := self._namespace.layout():  # the ledgers in Redis are of its topic
            holder = f"namespace {self._namespace.name!r}"
            check_same_topic(holder, layout.topic, layout.topic_id, topic, view.topic_id)
        losses.check(mark, reader.offsets)
        judging = Judging(self._settings, self._namespace, self._judge, self._stop)
        judging.reconcile(mark, view, self.archive.since())
        stored = mark.offsets if mark else {}
        copying = _Copying(reader, judging, self.archive.seen_ids(mark))
        copying.missed = sum(offset - stored.get(number, 0) for number, offset in reader.offsets.items())
        added = 0
        while copying.missed or reader.behind:
            before = reader.offsets
            tables = list(copying.tables())
            if copying.missed or reader.offsets != before:
                trail = copying.trail()
                mark = self.archive.append(mark, tables, topic, view.topic_id, reader.offsets, copying.missed, trail)
            added += sum(map(len, tables))
            copying.missed = 0
        losses.note(mark)
        return Archived(added, view)

    def catch_up_follows(self) -> tuple[int, int]:
        """The same for the topic of follows; returns how many records were applied, and how many rejected."""
        reader = self._follows
        stored = FollowChanges(self.archive.folder)
        view = _resume(reader, stored.mark(), str(stored.path))
        applied = 0
        rejected = 0
        while reader.behind:
            changes = []
            for number, lot in reader.read(_RECORDS_PER_FILE):
                rejects = []
                for record in lot.records:
                    try:
                        changes.append(self._decoder.decode_follow(record))
                    except InputError as error:
                        rejects.append(Reject(record, str(error)))
                self._dead_letters.send(rejects)
                rejected += len(rejects)
                reader.cursors[number].advance(lot)
            stored.add(changes, reader.settings.topic, view.topic_id, reader.offsets)
            applied += len(changes)
        return applied, rejected


class _Copying:
    """From the reader's records to the rows of a file."""

    def __init__(self, reader: Reader, judging: Judging, seen: dict[int, SeenIds]) -> None:
        self.missed = 0
        self._reader = reader
        self._judging = judging
        self._seen = seen

    def tables(self) -> Iterator[pa.Table]:
        if self._reader.behind:
            for number, lot in self._reader.read(_RECORDS_PER_FILE):
                yield from self._tables_of(number, lot)

    def trail(self) -> Trail:
        cursors = self._reader.cursors
        return Trail(
            {number: self._judging.ledgers[number].before(cursor.offset) for number, cursor in cursors.items()},
            {number: cursor.last for number, cursor in cursors.items() if cursor.last},
            self._seen,
        )

    def _tables_of(self, number: int, lot: Polled) -> Iterator[pa.Table]:
        cursor = self._reader.cursors[number]
        judging = self._judging
        self.missed += cursor.lost(lot, judging.ledgers[number], judging.read_before[number])
        while cursor.offset < lot.next_offset:
            if (judged := judging.next_verdicts(number, cursor.offset, lot)) is None:
                log.warning(
                    "no record of %s can be read with the default settings; they are left until a consumer has started",
                    cursor.source.where,
                    extra={"partition": number},
                )
                self._reader.leave(number)
                return
            piece, verdicts = judged
            yield batch_table(number, verdicts.sifted(self._seen.setdefault(number, SeenIds())).batch)
            cursor.advance(piece)
            lot = cursor.unread(lot)


def _resume(reader: Reader, mark: Mark | None, holder: str, whole: bool = False) -> View:
    """Aim at all that is in the topic now, from where the mark left off. `whole` if every record is needed."""
    view = reader.look()
    if mark:
        check_same_topic(holder, mark.topic, mark.topic_id, reader.settings.topic, view.topic_id)
    compacted = reader.topic.compacted() if whole else None
    reader.aim(view, holder, mark.offsets if mark else {}, mark.last if mark else {}, compacted)
    return view
