"""Reading a record's headers safely."""

from collections.abc import Sequence
from typing import Any

from confluent_kafka import Message as Record

Headers = list[tuple[str, Any]]


def all_headers(records: Sequence[Record]) -> list[Any]:
    """Each record's, or None. A record loses them if a name is not UTF-8, as Kafka allows.

    The client raises when it first meets such a name, and keeps a list that crashes the interpreter when it is read.
    """
    found: list[Any] = []
    pending = map(Record.headers, records)
    while len(found) < len(records):
        try:
            found.extend(pending)
        except (UnicodeDecodeError, SystemError):
            records[len(found)].set_headers([])
            found.append(None)
    return found


def headers_of(record: Record) -> Headers:
    return list(all_headers([record])[0] or ())
