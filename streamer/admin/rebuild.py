"""Restoring a namespace's state from the archive and Kafka. It can change its half-lives and its subjects."""

import dataclasses
import logging
import math
import threading
import time
from contextlib import suppress

from msgspec.structs import replace

from slant_core.errors import InputError
from slant_core.history.record import COUNT, DEFAULT_HALF_LIVES
from slant_core.numerics.arrays import Progress

from ..archive.archiver import Archiver
from ..archive.backfill import backfill
from ..archive.messages import Archive
from ..config.stream import ArchiveSettings
from ..config.verdicts import subject_field_of, with_subject_field
from ..errors import ServiceError
from ..parsing.values import format_time
from ..store.decoding import DamagedError
from ..store.keys import EVERYONE
from ..store.namespace import Layout, Namespace
from ..store.output.learnt import delete_learnt
from ..store.state.ledger import Ledger
from ..store.state.ledgers import LedgerStore
from ..store.state.partitions import PartitionProgress, PartitionStore
from ..store.state.records import total_of
from .population import forget
from .replaying import RebuiltPartition, replay

log = logging.getLogger(__name__)


def rebuild(
    settings: ArchiveSettings,
    stop: threading.Event,
    progress: Progress,
    since: float | None = None,
    keep_subjects: bool = False,
) -> int:
    """Return the number of messages in the new state. Running consumers notice it, and go on from it.

    It has subjects if the settings name their field, or if the old state has and `keep_subjects` or `since` is given.
    """
    namespace = Namespace(settings.redis, settings.namespace)
    old = namespace.layout()
    if (keep_subjects or since is not None) and not settings.subject_field:
        settings = _with_present_subjects(settings, namespace, old)
    archiver = Archiver(settings, stop)
    archive = archiver.archive
    since = _checked_since(since, archive)
    folder = archive.folder
    if (forgotten := namespace.forgotten()) != folder.forgotten():
        forgotten = forget(namespace, folder, forgotten)
    held = _messages_held(namespace, old) if old else []
    progress("Archiving", 0)
    started = time.time()
    view = archiver.catch_up().view
    half_lives = settings.half_lives or (old.half_lives if old else DEFAULT_HALF_LIVES)
    subjects = bool(settings.subject_field)
    generation = old.generation + 1 if old else 1
    layout = Layout.of(
        half_lives, settings.topic, view.topic_id, len(view.low), generation, subjects, settings.fold_subjects
    )
    if subjects:
        backfill(archive, settings, stop, progress)
    mark = archive.mark()
    seen = archive.seen_ids(mark)
    partitions = [RebuiltPartition(layout, since) for _ in view.low]
    replay(archive, mark, partitions, progress)
    whole = not (archive.pruned() or (mark and mark.missed))
    for number, (before, partition) in enumerate(zip(held, partitions, strict=False)):
        overruled = whole and LedgerStore(namespace, number).read().disputed
        if partition.archived < before and not (settings.skip_expired or overruled):
            raise ServiceError(
                f"partition {number} holds {before:,} messages in Redis, but the archive and Kafka have only "
                f"{partition.archived:,}; check --archive, or pass --skip-expired to rebuild without the rest"
            )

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
        archived = mark.ledgers.get(number, Ledger()) if mark else Ledger()
        _impose(LedgerStore(namespace, number), archived, since, settings)
        swap()
    delete_learnt(namespace)  # it was learnt from the old state
    if namespace.forgotten() != forgotten:  # someone was forgotten after their messages had been read
        forget(namespace, folder, forgotten)
    if subjects:
        _tell_of_lacking_subjects(partitions, settings)
        if old and old.folded and not layout.folded:
            log.warning("subjects are no longer folded; a rebuild with --fold-subjects joins their spellings again")
    elif old and old.subjects:
        log.warning(
            "subjects are turned off, since neither --keep-subjects nor --subject-field was given; "
            "the archive keeps them, and a rebuild with --subject-field restores them"
        )
    return sum(partition.messages for partition in partitions)


def _with_present_subjects(settings: ArchiveSettings, namespace: Namespace, old: Layout | None) -> ArchiveSettings:
    """The ledgers know the field. If Redis has lost the namespace, those in the archive do."""
    if old and not old.subjects:
        return settings
    ledgers = [LedgerStore(namespace, number).read() for number in range(old.partitions if old else 0)]
    if mark := Archive(settings.archive / settings.namespace).mark():
        ledgers += mark.ledgers.values()
    field = next(filter(None, (subject_field_of(ledger.latest_rules) for ledger in ledgers)), None)
    if old and not field:
        raise InputError(f"namespace {namespace.name!r} has no record of the subjects' field; give --subject-field")
    folded = settings.fold_subjects or bool(old and old.folded)
    return dataclasses.replace(settings, subject_field=field, fold_subjects=folded)


def _tell_of_lacking_subjects(partitions: list[RebuiltPartition], settings: ArchiveSettings) -> None:
    messages = sum(partition.messages for partition in partitions)
    if lacking := sum(partition.lacking for partition in partitions):
        log.warning(
            "%s of %s messages, up to %s, lack subjects: they were archived without them, and Kafka no longer has "
            "them. They count for their authors alone",
            f"{lacking:,}",
            f"{messages:,}",
            format_time(max(partition.lacking_until for partition in partitions)),
        )
    if messages > lacking and not any(partition.pairs for partition in partitions):
        log.warning("no message has a subject in %r; `slant check` shows the fields", settings.subject_field)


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
    """A damaged total counts as none, since a rebuild is what mends it."""
    held = [0] * layout.partitions
    for number in range(layout.partitions):
        with suppress(DamagedError):
            record = namespace.redis.hget(namespace.keys.state(number), EVERYONE)
            held[number] = int(total_of([record], layout.half_lives)[COUNT])
    return held


def _impose(store: LedgerStore, archived: Ledger, since: float, settings: ArchiveSettings) -> None:
    """The verdicts that the new state was built on replace any others. Later ones go by its subjects."""
    if since > -math.inf:
        archived = replace(archived, since=since)
    while True:
        shared = store.read()
        rules = shared.consumer_rules or archived.consumer_rules
        if rules:
            rules = with_subject_field(rules, settings.subject_field)
        if store.replace(replace(archived.continued(shared), consumer_rules=rules, unsent=shared.unsent)):
            return
