"""From polled records to arrays: a fast path for plain messages, and the full rules for the rest."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from confluent_kafka import KafkaError
from confluent_kafka import Message as Record

from slant_core.errors import InputError
from slant_core.numerics.arrays import Floats, Ints

from ..config.messages import RecordSettings
from ..messages.rules import (
    MAX_DEPTH,
    MAX_MESSAGE_BYTES,
    FollowChange,
    field_names,
    parse_follow,
    parse_json,
    parse_message,
    sized,
    surely_shallow,
)
from ..parsing.values import MAX_USER_BYTES, SECONDS_BELOW, UNITS_PER_SECOND
from .avro import AvroReader

# Ids this short are within the limit on bytes in any script.
_PlainUser = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_USER_BYTES // 4)]
_PlainNumber = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Reject(NamedTuple):
    record: Record
    reason: str


@dataclass
class Polled:
    """One partition's share of a poll."""

    records: list[Record] = field(default_factory=list)
    end: int = 0  # where the broker said it ends; past the last record if transaction markers follow

    @property
    def next_offset(self) -> int:
        return max(self.end, (self.records[-1].offset() or 0) + 1 if self.records else 0)

    def pieces(self, most: int) -> list["Polled"]:
        """Consecutive parts of equal size, with at most so many records each."""
        count = max(math.ceil(len(self.records) / most), 1)
        cuts = [len(self.records) * part // count for part in range(count + 1)]
        pieces = [Polled(self.records[first:stop]) for first, stop in pairwise(cuts)]
        pieces[-1].end = self.end
        return pieces


class Batch(NamedTuple):
    """The accepted messages among some records, and what became of the others."""

    users: list[str]
    times: Floats
    sentiments: Floats
    records: Sequence[Record]
    rejects: list[Reject]
    tombstones: int

    @property
    def offsets(self) -> Ints:
        return np.fromiter(map(Record.offset, self.records), np.int64, len(self.records))


def by_partition(records: Iterable[Any]) -> tuple[dict[int, Polled], list[KafkaError]]:
    """Sort a poll into partitions, and set aside the errors that came with it."""
    polled: dict[int, Polled] = defaultdict(Polled)
    errors = []
    for record in records:
        if (error := record.error()) is None:
            polled[record.partition()].records.append(record)
        elif error.code() == KafkaError._PARTITION_EOF:
            polled[record.partition()].end = record.offset()
        else:
            errors.append(error)
    return polled, errors


class Decoder:
    def __init__(self, settings: RecordSettings) -> None:
        self._settings = settings
        self._avro = AvroReader(settings.schema_registry) if settings.schema_registry else None
        fields = [("user", _PlainUser | _PlainNumber), ("sentiment", float), ("time", float, math.nan)]
        names = dict(zip(("user", "time", "sentiment"), field_names(settings), strict=True))
        if len(set(names.values())) < len(names):
            raise InputError("user, time and sentiment must be three different fields")
        plain: Any = msgspec.defstruct("Plain", fields, rename=names, gc=False)  # type: ignore[arg-type]
        self._decode = msgspec.json.Decoder(plain).decode
        self._unusual = plain("", math.nan)
        # Only the full rules know nested times and numeric labels.
        self._fast = "." not in names["time"] and not settings.labels

    def decode(self, records: Sequence[Record]) -> Batch:
        now = time.time()
        count = len(records)
        values = list(map(Record.value, records))
        plain = self._decode_all(values) if self._fast else [self._unusual] * count
        users = [str(message.user) for message in plain]
        sentiments = np.array([message.sentiment for message in plain], np.float64)
        stamps = np.array([stamp for _, stamp in map(Record.timestamp, records)], np.float64) / 1000
        stamps[stamps <= 0] = np.nan
        times = self._seconds(np.array([message.time for message in plain], np.float64), stamps)

        low, high = self._settings.sentiment_range
        in_time = times <= np.fmin(stamps, now) + self._settings.max_ahead
        accepted = in_time & (sentiments >= low) & (sentiments <= high)
        rejects = []
        tombstones = 0
        for row in np.flatnonzero(~accepted).tolist():
            if (value := values[row]) is None:
                tombstones += 1
                continue
            try:
                stamp = None if math.isnan(stamps[row]) else stamps[row]
                users[row], times[row], sentiments[row] = parse_message(
                    self._document(value), self._settings, stamp, now
                )
                accepted[row] = True
            except InputError as error:
                rejects.append(Reject(records[row], str(error)))
        if rejects or tombstones:
            kept = np.flatnonzero(accepted).tolist()
            users = [users[row] for row in kept]
            records = [records[row] for row in kept]
        return Batch(users, times[accepted], sentiments[accepted], records, rejects, tombstones)

    def decode_follow(self, record: Record) -> FollowChange:
        """A tombstone, as a compacted topic has them, ends the follow that its key names."""
        value = record.value()
        key = record.key()
        stamp = record.timestamp()[1] / 1000
        if value is None and not key:
            raise InputError("a tombstone needs a key that holds follower and followee")
        document = self._document(key or b"") | {"action": "unfollow"} if value is None else self._document(value)
        return parse_follow(document, self._settings, stamp if stamp > 0 else time.time())

    def _document(self, value: bytes) -> dict[str, Any]:
        if not AvroReader.frames(value):
            return parse_json(sized(value))
        if self._avro is None:
            raise InputError("the message is not valid JSON; if it is Avro, give --schema-registry")
        return self._avro.read(sized(value))

    def _decode_all(self, values: list[Any]) -> list[Any]:
        """Short ASCII values, which most batches consist of, need no look one by one."""
        with suppress(TypeError, msgspec.MsgspecError):
            if max(map(len, values), default=0) <= 2 * MAX_DEPTH and b"".join(values).isascii():
                return list(map(self._decode, values))
        return list(map(self._decode_plain, values))

    def _decode_plain(self, value: bytes | None) -> Any:
        try:
            if value and (len(value) <= 2 * MAX_DEPTH or (len(value) <= MAX_MESSAGE_BYTES and surely_shallow(value))):
                # Fields that are skipped are not checked for UTF-8 unless the whole is decoded first.
                return self._decode(value if value.isascii() else value.decode())
        except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
            pass
        return self._unusual

    def _seconds(self, times: Floats, stamps: Floats) -> Floats:
        """Times in seconds; NaN for those that the full rules must judge."""
        size = np.abs(times)
        per_second = UNITS_PER_SECOND.get(self._settings.time_unit or "") or 1000.0 ** np.searchsorted(
            [SECONDS_BELOW * unit for unit in UNITS_PER_SECOND.values()], size, "right"
        )
        seconds = np.where(size < SECONDS_BELOW * UNITS_PER_SECOND["ns"], times / per_second, np.nan)
        return np.where(np.isnan(times), stamps, seconds)
