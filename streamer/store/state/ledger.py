"""What has been decided of a partition's records.

A verdict follows from the record and the rules that it was judged by, except where the clock or the schema registry
had a say. So a ledger keeps the rules for each span of offsets, and lists those exceptions: whoever reads the record
again, at any time and with any settings, comes to the same verdict.
"""

import json
import zlib
from bisect import bisect_right
from collections.abc import Container, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from slant_core.numerics.arrays import Ints

from ...config.verdicts import Rules, VerdictSettings, settings_of, without_ids
from ...errors import ServiceError
from .masking import masked, same_rules

_PAGE = 2**16  # offsets in one compressed bitmap
_LAST_OFFSET = 2**62


class Span(msgspec.Struct, frozen=True, omit_defaults=True):
    """It ends where the next begins."""

    first: int
    rules: Rules
    guessed: bool = False  # its first reader kept no ledger


class Ledger(msgspec.Struct, frozen=True, omit_defaults=True):
    decided: int = 0  # the first offset that has no verdict
    spans: tuple[Span, ...] = ()
    refusals: dict[int, bytes] = {}  # by page: rejects that might pass if they were read again
    gapless: bool = True  # every offset held a record when it was first read
    since: float | None = None  # older messages do not count
    consumer_rules: Rules | None = None  # those of the partition's latest consumer
    unsent: tuple[int, int] | None = None  # the offsets from and before which rejects still lack a dead letter
    disputed: bool = False  # the archive has other verdicts

    @property
    def latest_rules(self) -> Rules | None:
        return self.consumer_rules or (self.spans[-1].rules if self.spans else None)

    @property
    def all_rules(self) -> set[Rules]:
        return {rules for rules in (self.consumer_rules, *(span.rules for span in self.spans)) if rules is not None}

    def is_sound(self) -> bool:
        """Ask it of one that was read back."""
        offsets = [0, *self.boundaries(), _LAST_OFFSET]
        return (
            all(earlier <= later for earlier, later in pairwise(offsets))
            and all(0 <= page < _LAST_OFFSET // _PAGE and _is_page(bits) for page, bits in self.refusals.items())
            and all(map(_are_rules, self.all_rules))
        )

    def masked(self, forgotten: Container[str]) -> Self:
        """With the same verdicts, and without the id of any forgotten user."""
        if not forgotten:
            return self
        spans: list[Span] = []
        for span in self.spans:
            span = replace(span, rules=masked(span.rules, forgotten))
            if not spans or replace(spans[-1], first=span.first) != span:
                spans.append(span)
        rules = self.consumer_rules and masked(self.consumer_rules, forgotten)
        return replace(self, spans=tuple(spans), consumer_rules=rules)

    def span_at(self, offset: int) -> Span | None:
        """None for a record that nobody has read."""
        place = bisect_right(self.spans, offset, key=attrgetter("first"))
        return self.spans[place - 1] if place and offset < self.decided else None

    def boundaries(self) -> list[int]:
        """The offsets at which the way of judging changes."""
        return [*(span.first for span in self.spans), self.decided]

    def refused(self, first: int, stop: int) -> Ints:
        pages = [page for page in sorted(self.refusals) if first // _PAGE <= page <= stop // _PAGE]
        offsets = np.concatenate([np.zeros(0, np.int64), *(page * _PAGE + self._page(page) for page in pages)])
        return np.asarray(offsets[(offsets >= first) & (offsets < stop)])

    def extended(self, span: Span, stop: int, refused: Sequence[int] | Ints = (), gapless: bool = True) -> Self:
        """With verdicts from the span's start, or from where they end, to `stop`."""
        if stop <= max(self.decided, span.first):
            return self
        spans = self.spans
        if not spans or replace(spans[-1], first=span.first) != span:
            spans = (*spans, replace(span, first=max(span.first, self.decided)))
        refusals = self._refusals_with(np.asarray(refused, np.int64)) if len(refused) else self.refusals
        return replace(self, decided=stop, spans=spans, refusals=refusals, gapless=self.gapless and gapless)

    def guessed(self, rules: Rules, stop: int) -> Self:
        """With a guess at the records before `stop`. A reader that kept no ledger dropped no repeats either."""
        if stop <= self.decided:
            return self
        return self.extended(Span(self.decided, without_ids(rules), guessed=True), stop, gapless=False)

    def continued(self, other: "Ledger") -> Self:
        """With what another copy knows beyond this one."""
        ledger = self._with_verdicts_of(other, other.decided)
        since = max((each.since for each in (self, other) if each.since is not None), default=None)
        return replace(ledger, since=since, consumer_rules=self.consumer_rules or other.consumer_rules)

    def before(self, stop: int) -> "Ledger":
        return Ledger(since=self.since, consumer_rules=self.consumer_rules)._with_verdicts_of(self, stop)

    def contradicts(self, other: "Ledger") -> bool:
        if not (self.spans and other.spans):
            return False
        for offset in {*self.boundaries(), *other.boundaries()}:
            ours = self.span_at(offset)
            theirs = other.span_at(offset)
            if ours and theirs and not (ours.guessed or theirs.guessed) and not same_rules(ours.rules, theirs.rules):
                return True
        first = max(self.spans[0].first, other.spans[0].first)
        stop = min(self.decided, other.decided)
        return not np.array_equal(self.refused(first, stop), other.refused(first, stop))

    def owing(self, first: int, stop: int) -> Self:
        """With dead letters left for the consumer to send."""
        return replace(self, unsent=(self.unsent[0] if self.unsent else first, stop))

    def sent_before(self, offset: int) -> Self:
        return replace(self, unsent=None) if self.unsent and self.unsent[1] <= offset else self

    def _with_verdicts_of(self, other: "Ledger", stop: int) -> Self:
        ledger = self
        for span, end in zip(other.spans, other.boundaries()[1:], strict=True):
            end = min(end, stop)
            ledger = ledger.extended(span, end, other.refused(ledger.decided, end), other.gapless)
        return ledger

    def _page(self, page: int) -> Ints:
        return np.flatnonzero(np.unpackbits(np.frombuffer(zlib.decompress(self.refusals[page]), np.uint8)))

    def _refusals_with(self, offsets: Ints) -> dict[int, bytes]:
        refusals = dict(self.refusals)
        for page in np.unique(offsets // _PAGE).tolist():
            bits = np.zeros(_PAGE, bool)
            bits[offsets[offsets // _PAGE == page] % _PAGE] = True
            if page in refusals:
                bits[self._page(page)] = True
            refusals[page] = zlib.compress(np.packbits(bits).tobytes())
        return refusals


class _Conditions(msgspec.Struct):
    only: dict[str, list[str]] = {}
    subject_field: str | None = None


def _is_page(content: bytes) -> bool:
    inflater = zlib.decompressobj()
    with suppress(zlib.error):
        return len(inflater.decompress(content, _PAGE)) == _PAGE // 8 and inflater.eof
    return False


@lru_cache(64)
def _are_rules(rules: Rules) -> bool:
    try:
        msgspec.convert(json.loads(rules), _Conditions)
        with suppress(ServiceError):  # those of a newer release are refused when a record needs them
            settings_of(rules, VerdictSettings())
    except (ValueError, msgspec.MsgspecError, RecursionError):
        return False
    return True
