"""From polled records to arrays: a fast path for plain messages, and the full rules for the rest."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import compress, groupby, pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import KafkaError
from confluent_kafka import Message as Record

from slant_core.errors import InputError
from slant_core.numerics.arrays import Floats, Ints

from ..config.messages import RecordSettings
from ..errors import ServiceError
from ..messages.rules import (
    NO_AUTHOR,
    FollowChange,
    are_acceptable,
    check_settings,
    field_paths,
    is_wanted,
    message_id,
    message_subjects,
    parse_follow,
    parse_message,
)
from ..messages.scales import from_scale
from .envelopes import Envelopes
from .plain import PlainReader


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
    ids: list[str] | None = None  # one for each accepted message, with --id-field
    filtered: int = 0  # how many --only skipped
    subjects: list[Sequence[str]] | None = None  # those of each accepted message, with --subject-field

    @property
    def offsets(self) -> Ints:
        return np.fromiter(map(Record.offset, self.records), np.int64, len(self.records))


def by_partition(records: Sequence[Any]) -> tuple[dict[int, Polled], list[KafkaError]]:
    """Sort a poll into partitions, and set aside the errors that came with it."""
    polled: dict[int, Polled] = defaultdict(Polled)
    errors: list[KafkaError] = []
    if not any(map(Record.error, records)):  # as with a backlog, which comes in long runs of one partition
        for number, run in groupby(records, Record.partition):
            polled[number or 0].records.extend(run)
        return polled, errors
    for record in records:
        if (error := record.error()) is None:
            polled[record.partition()].records.append(record)
        elif error.code() == KafkaError._PARTITION_EOF:
            polled[record.partition()].end = record.offset()
        else:
            errors.append(error)
    return polled, errors


def _reason(error: Exception) -> str:
    """Why a record is rejected. Even a parser's own fault rejects it, or it would stop the role at every restart."""
    if isinstance(error, ServiceError | MemoryError):
        raise error  # the record is not to blame
    return str(error) if isinstance(error, InputError) else f"the record cannot be read: {ascii(error)[:200]}"


@contextmanager
def rejecting() -> Iterator[None]:
    """Whatever reading a record leads into becomes an InputError."""
    try:
        yield
    except Exception as error:
        raise InputError(_reason(error)) from None


class Decoder:
    def __init__(self, settings: RecordSettings) -> None:
        paths = field_paths(settings)
        if len({paths["user"], paths["time"], paths["sentiment"]}) < 3:
            raise InputError("user, time and sentiment must be three different fields")
        if paths["user"] == NO_AUTHOR:
            raise InputError(
                f"--user-field {NO_AUTHOR} is for files only; on a topic, name a field that differs from record to "
                "record, such as its id"
            )
        check_settings(settings)
        self._settings = settings
        self._envelopes = Envelopes(settings)
        self._plain = PlainReader(settings)

    def decode(self, records: Sequence[Record], now: float | None = None) -> Batch:
        """The result depends only on the records, the settings and `now`, which is else the present."""
        settings = self._settings
        now = time.time() if now is None else now
        values = list(map(Record.value, records))
        stamps = np.fromiter(map(itemgetter(1), map(Record.timestamp, records)), np.int64, len(records)) / 1000
        stamps[stamps <= 0] = np.nan
        users, times, sentiments, ids, subjects = self._plain.read(values, stamps)

        accepted = are_acceptable(times, sentiments, settings, np.fmin(stamps, now))
        if settings.scale:
            sentiments[accepted] = from_scale(sentiments[accepted], settings.scale)
        rejects = []
        tombstones = 0
        filtered = 0
        for row in np.flatnonzero(~accepted).tolist():
            if values[row] is None:
                tombstones += 1
                continue
            try:
                document = self._envelopes.open(records[row])
                if not is_wanted(document, settings):
                    filtered += 1
                    continue
                stamp = None if math.isnan(stamps[row]) else stamps[row]
                users[row], times[row], sentiments[row] = parse_message(document, settings, stamp, now)
                if ids is not None:
                    ids[row] = message_id(document, settings)
                if subjects is not None:
                    subjects[row] = message_subjects(document, settings)
                accepted[row] = True
            except Exception as error:
                rejects.append(Reject(records[row], _reason(error)))
        if not accepted.all():
            users = list(compress(users, accepted))
            records = list(compress(records, accepted))
            ids = None if ids is None else list(compress(ids, accepted))
            subjects = None if subjects is None else list(compress(subjects, accepted))
        times = times[accepted]
        return Batch(users, times, sentiments[accepted], records, rejects, tombstones, ids, filtered, subjects)

    def subjects_of(self, record: Record) -> Sequence[str]:
        """Of a message that was accepted without them. That verdict stands, so unsound subjects count as none."""
        with suppress(InputError), rejecting():
            return message_subjects(self._envelopes.open(record), self._settings)
        return ()

    @rejecting()
    def decode_follow(self, record: Record) -> FollowChange:
        """A tombstone, as a compacted topic has them, ends the follow that its key names."""
        if (value := record.value()) is not None:
            document = self._envelopes.document(value)
        elif key := record.key():
            document = self._envelopes.document(key) | {"action": "unfollow"}
        else:
            raise InputError("a tombstone needs a key that holds follower and followee")
        stamp = record.timestamp()[1] / 1000
        return parse_follow(document, self._settings, stamp if stamp > 0 else time.time())
