"""A partition's exact totals by window and subject: the number of messages, and the sum of their sentiments.

They are kept in its feed, as a ring of the latest windows, and are written with the offset.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, NamedTuple, TypeVar

import msgspec
import numpy as np

from slant_core.history.record import COUNT, LAST
from slant_core.numerics.arrays import Floats, positions

from ..decoding import DamagedError
from ..keys import EVERYONE, SEPARATOR
from ..namespace import Layout, Namespace
from .records import RECORD_TYPE, total_of, unpack

WINDOWS_KEPT = 48
SUBJECTS_PER_BLOCK = 128
COVERAGE = "windows"

Stored = TypeVar("Stored")


class Coverage(msgspec.Struct, array_like=True):
    """The windows of this length that start after `since` are whole, for a state of so many messages."""

    length: float
    messages: float
    since: float

    def fields(self) -> dict[str, bytes]:
        return {COVERAGE: msgspec.msgpack.encode(self)}


class _Head(msgspec.Struct, array_like=True):
    number: int
    everyone: bytes
    blocks: Annotated[int, msgspec.Meta(ge=0, le=100_000)]


class _Block(msgspec.Struct, array_like=True):
    number: int
    subjects: bytes  # each followed by the separator
    totals: bytes


class Totals(NamedTuple):
    """Of one window. Each row is a count and a sum."""

    everyone: Floats
    subjects: Sequence[bytes]
    by_subject: Floats


def window_fields(
    number: int, everyone: Floats, by_subject: Floats, changed: Iterable[int], names: Callable[[range], bytes]
) -> Iterator[tuple[str, bytes]]:
    """What is to be written of the window with this number, where these blocks of its subjects have changed."""
    head = _Head(number, _packed(everyone), math.ceil(len(by_subject) / SUBJECTS_PER_BLOCK))
    yield _field(number), msgspec.msgpack.encode(head)
    for block in changed:
        rows = range(len(by_subject))[block * SUBJECTS_PER_BLOCK : (block + 1) * SUBJECTS_PER_BLOCK]
        content = _Block(number, names(rows), _packed(by_subject[rows.start : rows.stop]))
        yield f"{_field(number)}:{block}", msgspec.msgpack.encode(content)


class WindowStore:
    """Windows are numbered by their start over their length."""

    def __init__(self, namespace: Namespace, partition: int) -> None:
        self._redis = namespace.redis
        self._key = namespace.keys.feed(partition)

    def coverage(self, length: float, everyone: Floats) -> Coverage:
        """`everyone` is the partition's record. Whatever it holds beyond the stored coverage was not counted."""
        stored = _decoded(self._redis.hmget(self._key, [COVERAGE])[0], Coverage)
        if stored and stored.length == length and stored.messages >= everyone[COUNT]:
            return stored
        return Coverage(length, float(everyone[COUNT]), float(everyone[LAST]) if everyone[COUNT] else -math.inf)

    def kept_without(self, messages: float, last: float) -> tuple[list[str], bytes]:
        """The fields that stay, and the new coverage if any, once so many messages up to the time `last` are erased.

        Later windows hold nothing of them. From earlier ones they cannot be subtracted, so those go.
        """
        stored, *found = self._redis.hmget(self._key, [COVERAGE, *map(_field, range(WINDOWS_KEPT))])
        if (coverage := _decoded(stored, Coverage)) is None:
            return [], b""
        rest = Coverage(coverage.length, coverage.messages - messages, max(coverage.since, last))
        heads = [_decoded(content, _Head) for content in found if content]
        if None in heads:  # a damaged window that is deleted would pass for an empty one
            return [], b""
        later = [head for head in heads if head and head.number * rest.length > rest.since]
        return [field for head in later for field in (_field(head.number), *_block_fields(head))], rest.fields()[
            COVERAGE
        ]

    def read(self, number: int) -> Totals | None:
        """None if a part of it is lost."""
        (content,) = self._redis.hmget(self._key, [_field(number)])
        head = _decoded(content, _Head)
        if content is None or (head and head.number < number):
            return Totals(np.zeros(2), [], np.zeros((0, 2)))
        if head is None or head.number > number:
            return None
        fields = _block_fields(head)
        found = [_decoded(content, _Block) for content in (self._redis.hmget(self._key, fields) if fields else ())]
        blocks = [block for block in found if block and block.number == number]
        subjects = b"".join(block.subjects for block in blocks).split(SEPARATOR)[:-1]
        try:
            by_subject = unpack([b"".join(block.totals for block in blocks)], 2 * len(subjects)).reshape(-1, 2)
            return Totals(unpack([head.everyone], 2)[0], subjects, by_subject) if len(blocks) == len(found) else None
        except DamagedError:
            return None


def exact_totals(
    namespace: Namespace, layout: Layout, length: float, start: float, subjects: Sequence[str]
) -> Floats | None:
    """Over all partitions, a row for the crowd and then one for each subject; None unless all have counted them."""
    number = round(start / length)
    names = [subject.encode() for subject in subjects]
    summed = np.zeros((1 + len(subjects), 2))
    for partition in range(layout.partitions):
        store = WindowStore(namespace, partition)
        everyone = total_of([namespace.redis.hget(namespace.keys.state(partition), EVERYONE)], layout.half_lives)
        is_kept = number > everyone[LAST] // length - WINDOWS_KEPT
        if not (is_kept and start > store.coverage(length, everyone).since and (totals := store.read(number))):
            return None
        rows = positions(names, totals.subjects)
        summed += np.vstack([totals.everyone, np.vstack([totals.by_subject, (0, 0)])[rows]])
    return summed


def _field(number: int) -> str:
    return f"window:{number % WINDOWS_KEPT}"


def _block_fields(head: _Head) -> list[str]:
    return [f"{_field(head.number)}:{block}" for block in range(head.blocks)]


def _packed(values: Floats) -> bytes:
    return values.astype(RECORD_TYPE, copy=False).tobytes()


def _decoded(content: bytes | None, kind: type[Stored]) -> Stored | None:
    try:
        return msgspec.msgpack.decode(content or b"", type=kind)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
