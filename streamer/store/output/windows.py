"""Stored windows: a hash for each start, with a row for each subject, and an index of the starts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import msgspec
from msgspec.structs import astuple

from slant_core.events.records import Window

from ..decoding import DamagedError
from ..namespace import Namespace
from .leased_writes import Chunk, paged

_STARTS_AT_ONCE = 250

# A row is a JSON array of the fields after the subject and the start, which its place says.
_Row = tuple[int, float, float, float, float, float, float | None, float, float, float, float | None]
_ROW_DECODER = msgspec.json.Decoder(_Row)


class ClosedWindows:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._keys = namespace.keys

    def page(self, subject: str, since: float, before: float, limit: int | None) -> list[Window]:
        """In order, the subject's last so many that start from `since` on, and before `before`."""
        starts = self.starts(since, before)
        found: list[Window] = []
        while starts and len(found) < (limit or math.inf):
            starts, latest = starts[:-_STARTS_AT_ONCE], starts[-_STARTS_AT_ONCE:]
            pipeline = self._namespace.redis.pipeline(transaction=False)
            for start in latest:
                pipeline.hget(self._keys.window(start), subject)
            rows = zip(latest, pipeline.execute(), strict=True)
            found[:0] = [_decoded(subject, start, content) for start, content in rows if content]
        return found[-limit if limit else 0 :]

    def starts(self, since: float = -math.inf, before: float = math.inf) -> list[float]:
        found = self._namespace.redis.zrange(self._keys.windows, since, f"({before}", byscore=True, withscores=True)
        return [start for _, start in found]

    def read(self, start: float, subjects: Sequence[str]) -> list[Window | None]:
        found = zip(subjects, self._namespace.redis.hmget(self._keys.window(start), subjects), strict=True)
        return [_decoded(subject, start, content) if content else None for subject, content in found]

    def writes(self, start: float, rows: Iterable[Window]) -> Iterator[Chunk]:
        """The index comes last, so a window that it lists is whole."""
        fields = list(chain.from_iterable((row.subject, _encoded(row)) for row in rows))
        for command in paged("HSET", self._keys.window(start), fields):
            yield [command]
        yield [("ZADD", self._keys.windows, start, start)]

    def removals(self, starts: Iterable[float]) -> Iterator[Chunk]:
        for start in starts:
            yield [("UNLINK", self._keys.window(start))]
            yield [("ZREM", self._keys.windows, start)]


def _encoded(row: Window) -> bytes:
    return msgspec.json.encode(astuple(row)[2:])


def _decoded(subject: str, start: float, content: bytes | str) -> Window:
    try:
        return Window(subject, start, *_ROW_DECODER.decode(content))
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise DamagedError(f"a window in Redis is damaged: {error}") from None
