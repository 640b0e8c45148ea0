"""Giving subjects to the messages that were archived without them, as far as Kafka still has their records."""

import threading
from collections.abc import Sequence
from contextlib import closing
from itertools import compress
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from slant_core.numerics.arrays import Ints, Progress

from ..config.stream import ArchiveSettings
from ..kafka.cursor import cut
from ..kafka.reading import Reader
from ..kafka.topics import View
from ..kafka.verdicts import Judge
from ..store.state.ledger import Ledger
from .history import History
from .messages import SUBJECTS, Archive, with_subjects

Found = dict[tuple[int, int], Sequence[str]]  # by partition and offset


def backfill(archive: Archive, settings: ArchiveSettings, stop: threading.Event, progress: Progress) -> None:
    """The newest file comes first, and always gets the format that goes with subjects: readers go by that one."""
    if (mark := archive.mark()) is None:
        return
    reader = Reader(settings, stop, lambda: None)
    files = archive.files()
    with closing(reader.topic):
        for done, path in enumerate(reversed(files)):
            progress("Reading subjects", done / len(files))
            view = reader.look()
            found = _read_again(reader, view, mark.ledgers, _lacking(archive, path, view))
            if found or (done == 0 and mark.format == 1):
                History(archive.folder).path.unlink(missing_ok=True)  # its pairs lack these
                archive.set_subjects(path, found)


def _lacking(archive: Archive, path: Path, view: View) -> dict[int, Ints]:
    """The offsets worth reading, by partition. In a file without any subject, the field may have been misnamed."""
    table = with_subjects(archive.folder.read(path))
    if len(pc.list_flatten(table[SUBJECTS])):
        table = table.filter(pc.is_null(table[SUBJECTS]))
    partitions = table["partition"].to_numpy()
    offsets = table["offset"].to_numpy()
    retained = offsets >= np.array(view.low)[partitions]
    return {number: offsets[retained & (partitions == number)] for number in np.unique(partitions[retained]).tolist()}


def _read_again(reader: Reader, view: View, ledgers: dict[int, Ledger], wanted: dict[int, Ints]) -> Found:
    """Each record is opened by the rules that accepted it, which know its schema registry."""
    field = reader.settings.subject_field
    assert field is not None
    judge = Judge(reader.settings)
    ranges = {number: range(offsets.min(), offsets.max() + 1) for number, offsets in wanted.items()}
    found: Found = {}
    for number, lot in reader.revisit(view, ranges):
        ledger = ledgers.get(number, Ledger())
        for piece in cut(lot, reader.cursors[number].offset, ledger.boundaries()):
            offsets = [record.offset() or 0 for record in piece.records]
            span = ledger.span_at(piece.next_offset - 1)
            kept = np.isin(offsets, wanted[number]).tolist()
            subjects = judge.subjects_of(
                list(compress(piece.records, kept)), span.rules if span else judge.rules, field
            )
            found.update(zip(((number, offset) for offset in compress(offsets, kept)), subjects, strict=True))
    return found
