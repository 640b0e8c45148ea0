"""Writing what is published of subjects: stances, a record for each subject, and their ranking."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import chain

import msgspec
from redis.exceptions import NoPermissionError

from ..schema import SubjectSummary
from .forecasts import ForecastWriter
from .leased_writes import Chunk, Command
from .namespace import Namespace

_ARGUMENTS_AT_ONCE = 1000


class SubjectWriter:
    """A publisher keeps one, and calls it in every round: inside `writer.round(...)`, before the status is written.

        if result.subjects is None:
            subject_writer.clear()
        else:
            served = ServedSubjects(result.subjects, labels, version, stale)
            subject_writer.write(served.encoded_stances(), served.summaries())

    A subject enters the ranking first and leaves it last, so an empty ranking shows that nothing is left.
    """

    def __init__(self, namespace: Namespace, writer: ForecastWriter) -> None:
        self._namespace = namespace
        self._keys = namespace.keys
        self._writer = writer
        self._users: set[str] | None = None  # who may have stances; unknown until Redis has been searched
        self._cleared = False

    def write(self, stances: Iterable[tuple[str, Mapping[str, bytes]]], summaries: Sequence[SubjectSummary]) -> None:
        """Publish these, and remove all others. `stances` has each user once, with all her records by subject."""
        keys = self._keys
        self._cleared = False
        gone = list(set(self._ranked()).difference(summary.subject for summary in summaries))
        scores = [part for summary in summaries for part in (summary.crowd.volume, summary.subject)]
        self._execute([command] for command in _paged("ZADD", keys.subjects, scores))
        self._write_stances(stances)
        self._writer.write((keys.subject(each.subject) for each in summaries), map(msgspec.json.encode, summaries))
        self._execute([("UNLINK", keys.subject(subject))] for subject in gone)
        self._execute([command] for command in _paged("ZREM", keys.subjects, gone))

    def clear(self) -> None:
        """Remove all. Calling it again costs nothing."""
        if self._cleared:
            return
        ranked = []
        with suppress(NoPermissionError):  # a namespace without subjects needs no right to their keys
            ranked = self._ranked()
        if ranked:
            self.write([], [])
        self._cleared = True

    def _ranked(self) -> list[str]:
        return [subject.decode() for subject in self._namespace.redis.zrange(self._keys.subjects, 0, -1)]

    def _write_stances(self, stances: Iterable[tuple[str, Mapping[str, bytes]]]) -> None:
        key_of = self._keys.stances
        before = self._writer.named_after(key_of("")) if self._users is None else self._users
        self._users = None  # in case the round fails half way
        users = set()

        def replacing(user: str, records: Mapping[str, bytes]) -> list[Command]:
            users.add(user)
            fields = list(chain.from_iterable(records.items()))
            return [("UNLINK", key_of(user)), *_paged("HSET", key_of(user), fields)]

        self._execute(replacing(user, records) for user, records in stances)
        self._execute([("UNLINK", key_of(user))] for user in before - users)
        self._users = users

    def _execute(self, steps: Iterable[list[Command]]) -> None:
        self._writer.execute(_chunks(steps))


def delete_stances(namespace: Namespace, users: Iterable[str], expected: bool) -> None:
    """Unless they are `expected`, there may be no right to their keys. Some can outlast the turning off of subjects."""
    keys = list(map(namespace.keys.stances, users))
    with nullcontext() if expected else suppress(NoPermissionError):
        for first in range(0, len(keys), _ARGUMENTS_AT_ONCE):
            namespace.redis.unlink(*keys[first : first + _ARGUMENTS_AT_ONCE])


def _paged(name: str, key: str, arguments: Sequence[object]) -> Iterator[Command]:
    for first in range(0, len(arguments), _ARGUMENTS_AT_ONCE):
        yield name, key, *arguments[first : first + _ARGUMENTS_AT_ONCE]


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
