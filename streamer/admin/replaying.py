"""From the archive's rows to each partition's records."""

import logging
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, width
from slant_core.history.state import decays
from slant_core.numerics.arrays import Progress

from ..archive.messages import SUBJECTS, Archive, Mark, with_subjects
from ..files.subjects import folded_lists
from ..store.keys import EVERYONE, PAIR_COUNT, PAIR_MARK
from ..store.namespace import Layout
from ..store.state.records import RECORD_TYPE

log = logging.getLogger(__name__)

_RECORDS_AT_ONCE = 5000


class RebuiltPartition:
    """One partition."""

    def __init__(self, layout: Layout, since: float) -> None:
        self.archived = 0  # also those before `since`
        self.pairs = 0
        self.lacking = 0  # messages whose subjects are wanted, and unknown
        self.lacking_until = -math.inf
        self._since = since
        self._keeps_subjects = layout.subjects
        self._folds = layout.folded
        self._decays = decays(layout.half_lives)
        self._rows = {EVERYONE: 0}
        self._records = np.zeros((1, width(len(layout.half_lives))))

    @property
    def messages(self) -> int:
        return int(self._records[0, COUNT])

    def apply(self, table: Any) -> None:
        self.archived += len(table)
        table = table.filter(pc.greater_equal(table["time"], self._since))
        users = table["user"].cast(pa.binary())
        self._add(users, table)
        self._add(pa.repeat(EVERYONE, len(table)), table)
        if self._keeps_subjects:
            self._apply_to_pairs(users, with_subjects(table))

    def pages(self) -> Iterator[dict[bytes, bytes]]:
        records = zip(self._rows if self.messages else (), self._records.astype(RECORD_TYPE), strict=False)
        while page := {field: record.tobytes() for field, record in islice(records, _RECORDS_AT_ONCE)}:
            yield page
        if self.pairs:
            yield {PAIR_COUNT: b"%d" % self.pairs}

    def _apply_to_pairs(self, users: Any, table: Any) -> None:
        lists = folded_lists(table[SUBJECTS]) if self._folds else table[SUBJECTS]
        self.lacking += lists.null_count
        unknown = table["time"].filter(pc.is_null(lists)).to_numpy()
        self.lacking_until = float(unknown.max(initial=self.lacking_until))
        message = pc.list_parent_indices(lists)
        fields = pc.binary_join_element_wise(users.take(message), pc.list_flatten(lists).cast(pa.binary()), PAIR_MARK)
        before = len(self._rows)
        self._add(fields, table.select(["time", "sentiment"]).take(message))
        self.pairs += len(self._rows) - before

    def _add(self, fields: Any, table: Any) -> None:
        """Each of the table's messages to the record in its field."""
        encoded = fields.dictionary_encode()
        distinct = [self._rows.setdefault(field, len(self._rows)) for field in encoded.dictionary.to_pylist()]
        rows = np.array(distinct, np.int64)[encoded.indices.to_numpy()]
        if (missing := len(self._rows) - len(self._records)) > 0:
            self._records = np.pad(self._records, ((0, max(missing, len(self._records))), (0, 0)))
        times = table["time"].to_numpy().copy()
        sentiments = table["sentiment"].to_numpy().copy()
        apply_messages(self._records, rows, times, sentiments, self._decays)


def replay(archive: Archive, mark: Mark | None, partitions: list[RebuiltPartition], progress: Progress) -> None:
    if mark and mark.missed:
        log.warning("Kafka had deleted %d offsets before they could be archived; the state will lack them", mark.missed)
    if archive.pruned():
        log.warning("%d files were pruned from the archive; the state will lack their messages", archive.pruned())
    for done, table in archive.batches(mark):
        progress("Applying", done)
        for number in pc.unique(table["partition"]).to_pylist():
            partitions[number].apply(table.filter(pc.equal(table["partition"], number)))
