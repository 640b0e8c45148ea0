"""One partition's stored records, beside those that its messages add up to."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, FIRST, LAST, SQUARES, TRACES
from slant_core.history.state import decays
from slant_core.numerics.arrays import Floats, Ints

from ..archive.messages import SUBJECTS, with_subjects
from ..files.subjects import folded_lists
from ..store.digests import Digests, digest
from ..store.keys import PAIR_COUNT, PAIR_MARK
from ..store.namespace import Layout
from ..store.state.snapshot import Snapshot

# Of a record's count plus its sum of squares, which bounds each of its sums.
_TOLERANCE = 1e-9
_TOTALS_TOLERANCE = 1e-6  # erasures subtract from them, and leave the rounding of what they took out
_EVERYONE = 0  # its row


class Difference(NamedTuple):
    partition: int
    field: bytes
    stored: float  # messages, or pairs for their count; NaN if the record is damaged
    expected: float

    def is_of(self, users: Digests) -> bool:
        return digest(self.field.partition(PAIR_MARK)[0].decode(errors="replace")) in users


class StateComparison:
    """Give it the messages newest first, by offset.

    A record that expired and began again holds its latest messages only. So each record is given as many as it
    claims to hold, and earlier ones too unless they are old enough to have expired.
    """

    def __init__(self, snapshot: Snapshot, layout: Layout, expiry_cutoff: float) -> None:
        self._snapshot = snapshot
        self._layout = layout
        self._cutoff = expiry_cutoff
        self._decays = decays(layout.half_lives)
        self._rows = {field: row for row, field in enumerate(snapshot.fields)}
        self._stored = snapshot.records
        self._read_at = snapshot.read_at
        self._expected = np.zeros_like(snapshot.records)
        self._counted_pairs = np.zeros(len(snapshot.fields), bool)

    def apply(self, table: Any) -> None:
        users = table["user"].cast(pa.binary()).combine_chunks()
        _, counted = self._add(users, table)
        early = table["offset"].to_numpy() < self._snapshot.offset
        self._jump(np.full(len(table), _EVERYONE), table, counted & early)
        if self._layout.subjects:
            lists = with_subjects(table)[SUBJECTS].combine_chunks()
            lists = folded_lists(lists) if self._layout.folded else lists
            message = pc.list_parent_indices(lists).to_numpy()
            subjects = pc.list_flatten(lists).cast(pa.binary())
            pairs = pc.binary_join_element_wise(users.take(message), subjects, PAIR_MARK)
            rows, counted = self._add(pairs, table.select(["time", "sentiment", "offset"]).take(message))
            self._counted_pairs[rows[counted & early[message]]] = True

    @property
    def messages(self) -> int:
        return int(self._expected[_EVERYONE, COUNT])

    def differences(self) -> Iterator[Difference]:
        partition = self._snapshot.partition
        stored, expected = self._stored, self._expected
        alike = _close(stored, expected, _TOLERANCE)
        alike[_EVERYONE] = self._totals_are_alike()
        for field, row in self._rows.items():
            if not alike[row]:
                yield Difference(partition, field, stored[row, COUNT], expected[row, COUNT])
        if self._snapshot.pairs != (pairs := int(self._counted_pairs.sum())):
            yield Difference(partition, PAIR_COUNT, self._snapshot.pairs, pairs)

    def _add(self, fields: Any, table: Any) -> tuple[Ints, np.ndarray]:
        """Each message to the record in its field. Returns their rows, and which of them count."""
        rows = self._rows_of(fields)
        seen = table["offset"].to_numpy() < self._read_at[rows]
        later = self._expected[rows, COUNT]
        later[seen] += _earlier_equals(rows[seen])
        counted = seen & ((later < self._stored[rows, COUNT]) | (table["time"].to_numpy() >= self._cutoff))
        self._jump(rows, table, counted)
        return rows, counted

    def _jump(self, rows: Ints, table: Any, chosen: np.ndarray) -> None:
        times, sentiments = (table[name].to_numpy()[chosen] for name in ("time", "sentiment"))
        apply_messages(self._expected, rows[chosen], times, sentiments, self._decays)

    def _rows_of(self, fields: Any) -> Ints:
        """A field that the scan did not find had no record when the scan began."""
        encoded = fields.dictionary_encode()
        distinct = [self._rows.setdefault(field, len(self._rows)) for field in encoded.dictionary.to_pylist()]
        if (missing := len(self._rows) - len(self._stored)) > 0:
            room = (0, missing + len(self._rows) // 4)  # or else every file with an expired user would copy them all
            self._stored = np.pad(self._stored, (room, (0, 0)))
            self._expected = np.pad(self._expected, (room, (0, 0)))
            self._read_at = np.pad(self._read_at, room, constant_values=self._snapshot.offset)
            self._counted_pairs = np.pad(self._counted_pairs, room)
        return np.array(distinct, np.int64).take(np.asarray(encoded.indices))

    def _totals_are_alike(self) -> bool:
        """They keep the first and the last time of those who were erased, and their traces are as of that last."""
        stored = self._stored[_EVERYONE]
        expected = self._expected[_EVERYONE].copy()
        if expected[COUNT]:
            last = max(expected[LAST], stored[LAST])
            expected[TRACES:] *= np.exp((expected[LAST] - last) * np.tile(self._decays, 2))
            expected[[FIRST, LAST]] = min(expected[FIRST], stored[FIRST]), last
        return bool(_close(stored[None], expected[None], _TOTALS_TOLERANCE)[0])


def _close(stored: Floats, expected: Floats, tolerance: float) -> np.ndarray:
    """By row. The times and the count must be equal."""
    allowed = tolerance * (expected[:, COUNT] + expected[:, SQUARES])
    exact = (stored[:, : COUNT + 1] == expected[:, : COUNT + 1]).all(axis=1)
    return np.asarray(exact & (np.abs(stored - expected).max(axis=1) <= allowed))


def _earlier_equals(values: Ints) -> Ints:
    """For each value, how many equal ones come before it."""
    order = np.argsort(values, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
