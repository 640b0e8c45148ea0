"""Restoring a namespace's state from the archive and Kafka, if need be with another bank of half-lives."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow.compute as pc
from msgspec.structs import replace

from slant_core.errors import InputError
from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, DEFAULT_HALF_LIVES, width
from slant_core.history.state import decays
from slant_core.numerics.arrays import Progress

from ..archive.archiver import Archiver
from ..archive.messages import Archive, Mark
from ..config.stream import ArchiveSettings
from ..errors import ServiceError
from ..parsing.values import format_time
from ..store.keys import EVERYONE
from ..store.ledger import Ledger
from ..store.ledgers import LedgerStore
from ..store.namespace import FORMAT, Layout, Namespace
from ..store.partitions import PartitionProgress, PartitionStore
from ..store.states import RECORD_TYPE, Roster
from .population import forget

log = logging.getLogger(__name__)

_RECORDS_AT_ONCE = 5000


class _Partition:
    def __init__(self, half_lives: tuple[float, ...], since: float) -> None:
        self.archived = 0  # also those before `since`
        self._since = since
        self._roster = Roster()
        self._decays = decays(half_lives)
        self._records = np.zeros((0, width(len(half_lives))))
        self._everyone = np.zeros((1, width(len(half_lives))))

    @property
    def messages(self) -> int:
        return int(self._everyone[0, COUNT])

    def apply(self, table: Any) -> None:
        self.archived += len(table)
        table = table.filter(pc.greater_equal(table["time"], self._since))
        users = table["user"].dictionary_encode()
        rows = self._roster.rows(user.encode() for user in users.dictionary.to_pylist())[users.indices.to_numpy()]
        if (missing := len(self._roster.users) - len(self._records)) > 0:
            self._records = np.pad(self._records, ((0, max(missing, len(self._records))), (0, 0)))
        times = table["time"].to_numpy().copy()
        sentiments = table["sentiment"].to_numpy().copy()
        apply_messages(self._records, rows, times, sentiments, self._decays)
        apply_messages(self._everyone, 0 * rows, times, sentiments, self._decays)

    def pages(self) -> Iterator[dict[bytes, bytes]]:
        fields = [EVERYONE, *(user.encode() for user in self._roster.users)] if self.messages else []
        pairs = zip(fields, np.vstack([self._everyone, self._records]).astype(RECORD_TYPE), strict=False)
        while page := {field: record.tobytes() for field, record in islice(pairs, _RECORDS_AT_ONCE)}:
            yield page


def rebuild(settings: ArchiveSettings, stop: threading.Event, progress: Progress, since: float | None = None) -> int:
    """Return the number of messages in the new state. Running consumers notice it, and go on from it."""
    namespace = Namespace(settings.redis, settings.namespace)
    archiver = Archiver(settings, stop)
    archive = archiver.archive
    since = _checked_since(since, archive)
    old = namespace.layout()
    folder = archive.folder
    if (forgotten := namespace.forgotten()) != folder.forgotten():
        forgotten = forget(namespace, folder, forgotten)
    held = _messages_held(namespace, old) if old else []
    progress("Archiving", 0)
    started = time.time()
    view = archiver.catch_up().view
    bank = settings.half_lives or (old.half_lives if old else DEFAULT_HALF_LIVES)
    mark = archive.mark()
    seen = archive.seen_ids(mark)
    partitions = _replay(archive, mark, len(view.low), bank, since, progress)
    whole = not (archive.pruned() or (mark and mark.missed))
    for number, (before, partition) in enumerate(zip(held, partitions, strict=False)):
        overruled = whole and LedgerStore(namespace, number).read().disputed
        if partition.archived < before and not (settings.skip_expired or overruled):
            raise ServiceError(
                f"partition {number} holds {before:,} messages in Redis, but the archive and Kafka have only "
                f"{partition.archived:,}; check --archive, or pass --skip-expired to rebuild without the rest"
            )

    layout = Layout(FORMAT, bank, settings.topic, view.topic_id, len(partitions), old.generation + 1 if old else 1)
    swaps = []
    for number, partition in enumerate(partitions):
        progress("Writing", number / len(partitions))
        offset = mark.offsets.get(number, 0) if mark else 0
        ids = seen[number].next_write() if number in seen else None
        reached = PartitionProgress(
            offset,
            max(view.end[number] - offset, 0),
            time.time(),
            started if offset >= view.end[number] else 0,
            last=mark.last.get(number) if mark else None,
            ids=ids.extent if ids else None,
        )
        store = PartitionStore(namespace, layout, number)
        swaps.append(store.stage(reached, partition.pages(), ids.content if ids else b""))
    if since > -math.inf:
        archive.start_at(since)
    namespace.replace_layout(layout)
    for number, swap in enumerate(swaps):
        _impose(LedgerStore(namespace, number), mark.ledgers.get(number, Ledger()) if mark else Ledger(), since)
        swap()
    namespace.redis.unlink(namespace.keys.learnt)  # it was learnt from the old state
    if namespace.forgotten() != forgotten:  # someone was forgotten after her messages had been read
        forget(namespace, folder, forgotten)
    return sum(partition.messages for partition in partitions)


def _checked_since(wanted: float | None, archive: Archive) -> float:
    stored = archive.since()
    if wanted is None:
        return stored
    if wanted > time.time():
        raise InputError(f"--since {format_time(wanted)} is in the future, and cannot be taken back")
    if wanted < stored:
        raise InputError(f"an earlier rebuild left out all before {format_time(stored)}; --since cannot move back")
    return wanted


def _messages_held(namespace: Namespace, layout: Layout) -> list[int]:
    records = (namespace.redis.hget(namespace.keys.state(number), EVERYONE) for number in range(layout.partitions))
    return [int(np.frombuffer(record, RECORD_TYPE)[COUNT]) if record else 0 for record in records]


def _impose(store: LedgerStore, archived: Ledger, since: float) -> None:
    """The verdicts that the new state was built on replace any others."""
    if since > -math.inf:
        archived = replace(archived, since=since)
    while True:
        shared = store.read()
        rules = shared.consumer_rules or archived.consumer_rules
        if store.replace(replace(archived.continued(shared), consumer_rules=rules, unsent=shared.unsent)):
            return


def _replay(
    archive: Archive, mark: Mark | None, count: int, bank: tuple[float, ...], since: float, progress: Progress
) -> list[_Partition]:
    partitions = [_Partition(bank, since) for _ in range(count)]
    if mark and mark.missed:
        log.warning("Kafka had deleted %d offsets before they could be archived; the state will lack them", mark.missed)
    if archive.pruned():
        log.warning("%d files were pruned from the archive; the state will lack their messages", archive.pruned())
    for done, table in archive.batches(mark):
        progress("Applying", done)
        for number in pc.unique(table["partition"]).to_pylist():
            partitions[number].apply(table.filter(pc.equal(table["partition"], number)))
    return partitions
