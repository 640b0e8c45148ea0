"""Stored events: each one's latest state by its id, an index by their ends, and a stream of every change."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import msgspec

from slant_core.errors import InputError
from slant_core.events.records import Event, EventId, subject_digest

from ..decoding import DamagedError, as_text, decode_json
from ..namespace import Namespace
from .leased_writes import Chunk, paged

FIELD = "event"  # of the stream's entries
_EVENTS_AT_ONCE = 200


class EventStore:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._keys = namespace.keys

    def page(self, subject: str | None, since: float, before: str | None, limit: int | None) -> list[Event]:
        """In order of their start, the last so many that end after `since` and come before that id."""
        ids = self.ids(since)
        if subject is not None:
            ending = subject_digest(subject)
            ids = [each for each in ids if each.endswith(ending)]
        try:
            bound = EventId(math.inf, "", "", "") if before is None else EventId.parse(before)
        except ValueError:
            raise InputError(f"{before!r} is not the id of an event") from None
        ordered = sorted((key, each) for each in ids if (key := _parsed(each)) < bound)
        return self.read([each for _, each in ordered[-limit if limit else 0 :]])

    def ids(self, since: float = -math.inf) -> list[str]:
        """Of those that end after this time, in order of their end."""
        found = self._namespace.redis.zrange(self._keys.event_index, f"({since}", "+inf", byscore=True)
        return list(map(as_text, found))

    def read(self, ids: Sequence[str]) -> list[Event]:
        """Those of them that are stored."""
        return [decode_json(content, Event, "an event") for content in self.contents(ids).values() if content]

    def contents(self, ids: Sequence[str]) -> dict[str, bytes | None]:
        pages = (self._namespace.redis.hmget(self._keys.latest_events, page) for page in _pages(ids))
        return dict(zip(ids, chain.from_iterable(pages), strict=True))

    def writes(self, events: Iterable[Event]) -> Iterator[Chunk]:
        """Each event is one transaction. A cluster has none, so there the stream comes first and misses nothing."""
        keys = self._keys
        for event in events:
            content = msgspec.json.encode(event)
            commands: Chunk = [
                ("XADD", keys.events, "*", FIELD, content),
                ("ZADD", keys.event_index, event.end, event.id),
                ("HSET", keys.latest_events, event.id, content),
            ]
            yield from ([[each] for each in commands] if self._namespace.clustered else [commands])

    def trimming(self, most: int, since: float) -> Chunk:
        """Of the stream, to so many entries, written since this time."""
        key = self._keys.events
        return [("XTRIM", key, "MAXLEN", most), ("XTRIM", key, "MINID", max(round(1000 * since), 0))]

    def removals(self, ids: Sequence[str]) -> Iterator[Chunk]:
        """The index comes last, so that a second attempt finds what is left."""
        for command in (*paged("HDEL", self._keys.latest_events, ids), *paged("ZREM", self._keys.event_index, ids)):
            yield [command]


def _parsed(text: str) -> EventId:
    try:
        return EventId.parse(text)
    except ValueError:
        raise DamagedError(f"the index of events in Redis holds a damaged id, {text[:40]!r}") from None


def _pages(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    return (ids[first : first + _EVENTS_AT_ONCE] for first in range(0, len(ids), _EVENTS_AT_ONCE))
