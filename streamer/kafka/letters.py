"""A dead letter: the rejected record as it came, with headers that say why and from where."""

import zlib
from typing import NamedTuple, Self

from confluent_kafka import TIMESTAMP_CREATE_TIME
from confluent_kafka import Message as Record

from .batches import Reject
from .headers import Headers, headers_of

RETRIED = "retried"  # the header of a receipt, whose key is the identity of a letter

_OWN = "header."  # before the names of the record's own headers
_CUT = "truncated-from"


def letter_headers(topic: str, reject: Reject, limit: int | None) -> Headers:
    """With a limit, those of a letter that is cut to it."""
    record = reject.record
    headers: Headers = [
        ("reason", reject.reason[:limit]),
        ("topic", topic),
        ("partition", str(record.partition())),
        ("offset", str(record.offset())),
        ("timestamp", str(record.timestamp()[1])),
    ]
    if limit is not None:
        return [*headers, (_CUT, str(len(record.value() or b"")))]
    return headers + [(_OWN + name, value) for name, value in headers_of(record)]


class Letter(NamedTuple):
    record: Record  # as it was in its own topic
    partition: int
    offset: int
    reason: str
    cut: bool

    @classmethod
    def opened(cls, letter: Record, topic: str) -> Self | None:
        """None for all else that a dead-letter topic may hold: receipts, and the letters of other topics."""
        headers = headers_of(letter)
        facts = {name: value.decode(errors="replace") for name, value in headers if value is not None}
        try:
            partition = int(facts["partition"])
            offset = int(facts["offset"])
            timestamp = int(facts.get("timestamp", letter.timestamp()[1]))
        except (KeyError, ValueError):
            return None
        if facts.get("topic") != topic or not (
            0 <= partition < 2**31 and 0 <= offset < 2**62 and abs(timestamp) < 2**63
        ):
            return None
        record = Record(
            key=letter.key(),
            value=letter.value(),
            headers=[(name.removeprefix(_OWN), value) for name, value in headers if name.startswith(_OWN)],
            timestamp=(TIMESTAMP_CREATE_TIME, timestamp),
        )
        return cls(record, partition, offset, facts.get("reason", ""), _CUT in facts)

    @property
    def identity(self) -> bytes:
        """A crash can send a letter twice, and a topic that is created again repeats its offsets."""
        return b"%d:%d:%08x" % (self.partition, self.offset, zlib.crc32(self.record.value() or b""))
