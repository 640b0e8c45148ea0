"""Comparing a namespace's state with its messages: those in the archive, and in Kafka those that it lacks as yet."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from slant_core.errors import InputError
from slant_core.numerics.arrays import Progress

from ..archive.messages import Archive, Mark, batch_table
from ..config.stream import ArchiveSettings
from ..errors import ServiceError, UnavailableError
from ..kafka.cursor import cut
from ..kafka.reading import Reader
from ..kafka.verdicts import Judge
from ..store.digests import Digests, listed
from ..store.namespace import Layout, Namespace, check_same_topic
from ..store.state.expiry import expiry_cutoff
from ..store.state.ledger import Ledger
from ..store.state.ledgers import LedgerStore
from ..store.state.seen_ids import SeenIds
from ..store.state.snapshot import read_snapshot, stamps
from .comparison import Difference, StateComparison

_ATTEMPTS = 3


class Outcome(NamedTuple):
    messages: int  # that the state should hold
    unarchived: int  # offsets that were read from Kafka
    unapplied: int  # archived offsets that the consumers have yet to reach
    stateless: list[int]  # partitions that the archive has and Redis lacks
    differences: list[Difference]
    unknown: list[Difference]  # those that the archive's gap may explain
    gap: str | None  # why the archive lacks some of the state's messages


def verify(settings: ArchiveSettings, progress: Progress) -> Outcome:
    """It only reads. An InputError or an UnavailableError means that there is no answer."""
    archive = Archive(settings.archive / settings.namespace)
    with closing(Namespace(settings.redis, settings.namespace)) as namespace:
        for _ in range(_ATTEMPTS):
            layout = _layout(namespace, archive)
            before = _revision(namespace, layout, archive)
            outcome = _compare(settings, namespace, layout, archive, progress)
            if not outcome.differences or _revision(namespace, layout, archive) == before:
                return outcome
    raise UnavailableError("users were erased, or the state rebuilt, during every attempt; try again")


def _layout(namespace: Namespace, archive: Archive) -> Layout:
    layout = namespace.layout()
    if (mark := archive.mark()) is None:
        raise InputError(f"there is no archive at {archive.folder.path}; check --archive, or let a refit write one")
    if layout is None:
        raise ServiceError(
            f"Redis has no state of namespace {namespace.name!r}, which has an archive; "
            "check --redis, or run `slant rebuild --keep-subjects`"
        )
    check_same_topic(f"the archive at {archive.folder.path}", mark.topic, mark.topic_id, layout.topic, layout.topic_id)
    return layout


def _revision(namespace: Namespace, layout: Layout, archive: Archive) -> object:
    """All that can change a state or an archive, other than new messages."""
    return stamps(namespace, layout), _forgotten(namespace, archive), archive.since(), archive.pruned()


def _forgotten(namespace: Namespace, archive: Archive) -> Digests:
    return namespace.forgotten() | archive.folder.forgotten()


def _compare(
    settings: ArchiveSettings, namespace: Namespace, layout: Layout, archive: Archive, progress: Progress
) -> Outcome:
    progress("Reading the state", 0)
    found = (read_snapshot(namespace, layout, number) for number in range(layout.partitions))
    snapshots = {snapshot.partition: snapshot for snapshot in found if snapshot}
    cutoff = expiry_cutoff(namespace)
    comparisons = {number: StateComparison(snapshot, layout, cutoff) for number, snapshot in snapshots.items()}

    mark = archive.mark()
    if mark is None:
        raise UnavailableError(f"the archive at {archive.folder.path} was removed while it was read")
    reached = {number: int(snapshot.read_at.max()) for number, snapshot in snapshots.items()}
    ahead = {number: range(mark.offsets.get(number, 0), offset) for number, offset in reached.items()}
    ledgers = {n: mark.ledgers.get(n, Ledger()).continued(LedgerStore(namespace, n).read()) for n in snapshots}
    progress("Reading Kafka", 0)
    unarchived = _read_unarchived(settings, mark, archive.seen_ids(mark), ledgers, ahead)

    forgotten = _forgotten(namespace, archive)
    since = archive.since()
    for table in chain(reversed(unarchived), _newest_first(archive, mark, progress)):
        table = _counting(table, since, forgotten).sort_by([("offset", "descending")])
        for number in comparisons.keys() & pc.unique(table["partition"]).to_pylist():
            comparisons[number].apply(table.filter(pc.equal(table["partition"], number)))

    gap = _gap(archive, mark, ledgers)
    differences = [each for comparison in comparisons.values() for each in comparison.differences()]
    explained = {each for each in differences if gap and each.stored > each.expected and not each.is_of(forgotten)}
    return Outcome(
        messages=sum(comparison.messages for comparison in comparisons.values()),
        unarchived=sum(map(len, ahead.values())),
        unapplied=sum(max(offsets.start - offsets.stop, 0) for offsets in ahead.values()),
        stateless=[number for number, offset in mark.offsets.items() if offset and number not in snapshots],
        differences=[each for each in differences if each not in explained],
        unknown=[each for each in differences if each in explained],
        gap=gap,
    )


def _read_unarchived(
    settings: ArchiveSettings, mark: Mark, seen: dict[int, SeenIds], ledgers: dict[int, Ledger], ahead: dict[int, range]
) -> list[pa.Table]:
    """What the next refit will archive of these offsets, in order. Kafka is not needed if there are none."""
    if not (wanted := {number: offsets for number, offsets in ahead.items() if offsets}):
        return []
    reader = Reader(settings, threading.Event(), lambda: None)
    judge = Judge(settings)
    seen = defaultdict(SeenIds, seen)
    tables = []
    with closing(reader.topic):
        check_same_topic("the archive", mark.topic, mark.topic_id, settings.topic, None)
        view = reader.look()
        check_same_topic("the archive", mark.topic, mark.topic_id, settings.topic, view.topic_id)
        for number, offsets in wanted.items():
            if offsets.start < view.low[number] or offsets.stop > view.high[number]:
                raise _not_in_kafka(number, offsets)
            if ledgers[number].decided < offsets.stop:
                raise UnavailableError(f"partition {number} has lost its latest verdicts; let a refit run first")
        for number, lot in reader.revisit(view, wanted):
            ledger = ledgers[number]
            first = reader.cursors[number].offset
            if ledger.gapless and len(lot.records) < lot.next_offset - first:
                raise _not_in_kafka(number, wanted[number])
            for piece in cut(lot, first, ledger.boundaries()):
                tables.append(batch_table(number, judge.judge(ledger, first, piece).sifted(seen[number]).batch))
                first = piece.next_offset
    return tables


def _not_in_kafka(partition: int, offsets: range) -> UnavailableError:
    return UnavailableError(
        f"the state has offsets {offsets[0]} to {offsets[-1]} of partition {partition}, "
        "which are not in the archive, and no longer all in Kafka"
    )


def _newest_first(archive: Archive, mark: Mark, progress: Progress) -> Iterator[pa.Table]:
    sequences = range(mark.sequence, archive.pruned(), -1)
    files = {int(path.stem): path for path in archive.files()}
    for done, sequence in enumerate(sequences):
        progress("Comparing", done / len(sequences))
        if sequence not in files:
            raise ServiceError(f"file {sequence} of the archive at {archive.folder.path} is missing")
        yield archive.folder.read(files[sequence])


def _counting(table: pa.Table, since: float, forgotten: Digests) -> pa.Table:
    gone = pa.array(listed(pc.unique(table["user"]).to_pylist(), forgotten), pa.string())
    return table.filter(pc.and_not(pc.greater_equal(table["time"], since), pc.is_in(table["user"], gone)))


def _gap(archive: Archive, mark: Mark, ledgers: dict[int, Ledger]) -> str | None:
    if pruned := archive.pruned():
        return f"--keep-archive has deleted {pruned:,} of the archive's files"
    # What Kafka deleted before the namespace's first message is in neither.
    if (missed := mark.missed - sum(ledger.boundaries()[0] for ledger in ledgers.values())) > 0:
        return f"Kafka deleted {missed:,} offsets before they were archived"
    return None
