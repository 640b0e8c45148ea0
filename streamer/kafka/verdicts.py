"""One verdict per record: its first reader decides by its own rules, and every later one keeps to the ledger."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Message as Record

from slant_core.numerics.arrays import Ints

from ..clock import SYSTEM_CLOCK, Clock
from ..config.verdicts import Rules, VerdictSettings, rules_of, settings_of, subject_field_of, with_subject_field
from ..store.digests import Digests
from ..store.state.ledger import Ledger, Span
from ..store.state.masking import masked, matching_masks
from ..store.state.seen_ids import SeenIds
from .batches import Batch, Decoder, Polled, Reject
from .headers import all_headers, headers_of
from .lookout import ScoreLookout

RETRY_OF = "slant-retry-of"  # a header: the offsets at which the partition has held this record before

_REFUSED = "when it was first read, its time was too far ahead or the registry lacked its schema"


class Verdicts(NamedTuple):
    """On some records, with the ledger that covers them. `sifted` has the last word."""

    batch: Batch
    ledger: Ledger
    window: int
    duplicates: int

    def sifted(self, seen: SeenIds) -> "Verdicts":
        """Without repeats, and without what is too old. Call it once: `seen` remembers these messages."""
        batch = self.batch
        if batch.ids:
            batch = _only(batch, seen.first_seen(batch.ids, self.window))
        duplicates = self.duplicates + len(self.batch.users) - len(batch.users)
        if self.ledger.since is not None:
            rows = np.flatnonzero(batch.times >= self.ledger.since)
            batch = _only(batch, rows)._replace(filtered=batch.filtered + len(batch.users) - len(rows))
        return self._replace(batch=batch, duplicates=duplicates)


class _RuleReader(NamedTuple):
    settings: VerdictSettings
    decoder: Decoder
    lookout: ScoreLookout


class Judge:
    def __init__(self, settings: VerdictSettings, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.rules = rules_of(settings)
        self._settings = settings
        self._readings = {self.rules: _RuleReader(settings, Decoder(settings), ScoreLookout(settings))}

    def mask(self, forgotten: Digests) -> None:
        """From now on its rules name none of these users."""
        self.rules = masked(self.rules, forgotten)

    def judge(self, ledger: Ledger, first: int, piece: Polled, rules: Rules | None = None) -> Verdicts:
        """The records from offset `first`, which cross none of the ledger's boundaries.

        Those without a verdict get one by the rules given, or else by the judge's own.
        """
        has_headers = any(all_headers(piece.records))  # before the decoder reads any
        span = ledger.span_at(first)
        rules = span.rules if span else rules or self.rules
        settings, decoder, lookout = self._reading(rules)
        if span:
            batch = self._as_decided(ledger, span, piece.records)
        else:
            now = self._clock.time()
            batch = decoder.decode(piece.records, now)
            refused = [record.offset() or 0 for record, _ in batch.rejects if _might_pass(record, settings, now)]
            gapless = piece.next_offset - first == len(piece.records)
            ledger = ledger.extended(Span(first, rules), piece.next_offset, refused, gapless)
        lookout.see(batch, ledger)
        if batch.subjects is None and (field := subject_field_of(ledger.consumer_rules)):
            batch = batch._replace(subjects=self.subjects_of(batch.records, rules, field))
        accepted = len(batch.users)
        if has_headers:
            rows = [row for row, record in enumerate(batch.records) if not self._counted_before(ledger, record)]
            batch = _only(batch, np.array(rows, np.int64))
        return Verdicts(batch, ledger, settings.dedupe_window, accepted - len(batch.users))

    def subjects_of(self, records: Sequence[Record], rules: Rules, field: str) -> list[Sequence[str]]:
        """Of messages that these rules accepted before subjects were turned on."""
        return list(map(self._reading(with_subject_field(rules, field)).decoder.subjects_of, records))

    def accepted(self, ledger: Ledger, record: Record, offset: int) -> bool:
        """Whether the ledger shows that this record was accepted at that offset."""
        span = ledger.span_at(offset)
        if span is None or span.guessed or len(ledger.refused(offset, offset + 1)):
            return False
        return bool(self._reading(span.rules).decoder.decode([record], math.inf).users)

    def would_accept(self, rules: Rules, record: Record) -> bool:
        return bool(self._reading(rules).decoder.decode([record]).users)

    def _as_decided(self, ledger: Ledger, span: Span, records: Sequence[Record]) -> Batch:
        # The clock has had its say, in the refusals.
        batch = self._reading(span.rules).decoder.decode(records, self._clock.time() if span.guessed else math.inf)
        if not (ledger.refusals and batch.users):
            return batch
        offsets = batch.offsets
        refused = np.isin(offsets, ledger.refused(offsets[0], offsets[-1] + 1))
        rejects = [Reject(batch.records[row], _REFUSED) for row in np.flatnonzero(refused).tolist()]
        return _only(batch, np.flatnonzero(~refused))._replace(rejects=batch.rejects + rejects)

    def _counted_before(self, ledger: Ledger, record: Record) -> bool:
        """A retried dead letter reaches every namespace on the topic, also those that took it the first time."""
        return any(self.accepted(ledger, record, offset) for offset in _earlier_offsets(record))

    def _reading(self, rules: Rules) -> _RuleReader:
        if rules not in self._readings:
            settings = matching_masks(settings_of(rules, self._settings))
            self._readings[rules] = _RuleReader(settings, Decoder(settings), ScoreLookout(settings))
        return self._readings[rules]


def _earlier_offsets(record: Record) -> list[int]:
    texts = [text for name, text in headers_of(record) if name == RETRY_OF and text]
    return [int(text) for text in texts if text.isdigit() and len(text) < 19]


def _might_pass(record: Record, settings: VerdictSettings, now: float) -> bool:
    """Whether a later reader, for whom the record's timestamp is the only clock, could accept this reject."""
    stamped_before = 0 < record.timestamp()[1] / 1000 <= now
    framed = bool(settings.schema_registry) and (record.value() or b"").startswith(b"\0")
    return framed or not stamped_before


def _only(batch: Batch, rows: Ints) -> Batch:
    """Every list and array of a batch but its rejects has a row for each accepted message."""
    if len(rows) == len(batch.users):
        return batch
    columns: dict[str, Any] = {}
    for name, column in batch._asdict().items():
        if isinstance(column, np.ndarray):
            columns[name] = column[rows]
        elif isinstance(column, Sequence) and name != "rejects":
            columns[name] = [column[row] for row in rows.tolist()]
    return batch._replace(**columns)
