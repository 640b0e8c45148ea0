"""Writing what is published of subjects: stances, a record for each subject, and their ranking."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import chain

import msgspec
from redis.exceptions import NoPermissionError

from ...schema import SubjectSummary
from ..namespace import Namespace
from .forecasts import ForecastWriter
from .leased_writes import Chunk, Command, paged

_ARGUMENTS_AT_ONCE = 1000


class SubjectWriter:
    """It writes under the lease. A subject enters the ranking first and leaves it last, so none can be left behind."""

    def __init__(self, namespace: Namespace, writer: ForecastWriter) -> None:
        self._namespace = namespace
        self._keys = namespace.keys
        self._writer = writer
        self._cleared = False

    def write_stances(self, users: Iterable[str], stances: Mapping[str, Mapping[str, bytes]]) -> None:
        """Replace all of each user's with those given for them by subject, if any."""

        def replacing(user: str) -> list[Command]:
            key = self._keys.stances(user)
            return [("UNLINK", key), *paged("HSET", key, list(chain.from_iterable(stances.get(user, {}).items())))]

        self._execute(map(replacing, users))

    def write_subjects(self, summaries: Sequence[SubjectSummary]) -> None:
        keys = self._keys
        self._cleared = False
        scores = [part for summary in summaries for part in (summary.crowd.volume, summary.subject)]
        self._execute([command] for command in paged("ZADD", keys.subjects, scores))
        self._writer.write((keys.subject(each.subject) for each in summaries), map(msgspec.json.encode, summaries))

    def keep_only(self, subjects: Iterable[str]) -> None:
        gone = list(set(self._ranked()).difference(subjects))
        self._execute([("UNLINK", self._keys.subject(subject))] for subject in gone)
        self._execute([command] for command in paged("ZREM", self._keys.subjects, gone))

    def holders(self) -> set[str]:
        """The users who have stances."""
        return self._writer.named_after(self._keys.stances(""))

    def clear(self) -> None:
        """Remove all. Calling it again costs nothing."""
        if self._cleared:
            return
        ranked = []
        with suppress(NoPermissionError):  # a namespace without subjects needs no right to their keys
            ranked = self._ranked()
        if ranked:
            self.write_stances(self.holders(), {})
            self.keep_only(())
        self._cleared = True

    def _ranked(self) -> list[str]:
        return [name.decode(errors="replace") for name in self._namespace.redis.zrange(self._keys.subjects, 0, -1)]

    def _execute(self, steps: Iterable[list[Command]]) -> None:
        self._writer.execute(_chunks(steps))


def delete_stances(namespace: Namespace, users: Iterable[str], expected: bool) -> None:
    """Unless they are `expected`, there may be no right to their keys. Some can outlast the turning off of subjects."""
    keys = list(map(namespace.keys.stances, users))
    with nullcontext() if expected else suppress(NoPermissionError):
        for first in range(0, len(keys), _ARGUMENTS_AT_ONCE):
            namespace.redis.unlink(*keys[first : first + _ARGUMENTS_AT_ONCE])


def _chunks(steps: Iterable[list[Command]]) -> Iterator[Chunk]:
    """Of about equal size. A step is never split."""
    chunk: Chunk = []
    size = 0
    for step in steps:
        chunk += step
        size += sum(map(len, step))
        if size >= _ARGUMENTS_AT_ONCE:
            yield chunk
            chunk = []
            size = 0
    if chunk:
        yield chunk
