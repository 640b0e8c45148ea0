"""From the entries of the partitions' feeds to the watcher's arrivals."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np

from slant_core.data import Messages, Subjects
from slant_core.numerics.arrays import Floats, Ints
from slant_core.watching.arrivals import Arrivals

from ..store.namespace import Layout, Namespace
from ..store.state.message_feed import FedMessages, FeedEntry, MessageFeed
from ..store.state.partitions import PartitionProgress
from ..store.state.records import unpack

_READ_EVERY = 1000  # offsets; the ring holds several times as many messages


class PartitionEntries(NamedTuple):
    """One partition's entries, up to the offset of a state."""

    entries: Sequence[FeedEntry]
    offset: int


class Feeds:
    """The message feeds of all partitions. They are read on the thread that reads the state."""

    def __init__(self, namespace: Namespace, layout: Layout | None) -> None:
        self._feeds = [MessageFeed(namespace, number) for number in range(layout.partitions if layout else 0)]
        self._read_at = [0] * len(self._feeds)

    def keep_up(self, progress: Sequence[PartitionProgress | None]) -> None:
        for number, offset in enumerate(_offsets(progress)):
            if offset - self._read_at[number] >= _READ_EVERY:
                self._feeds[number].read()
                self._read_at[number] = offset

    def take(self, progress: Sequence[PartitionProgress | None]) -> list[PartitionEntries]:
        """What a state with this progress holds."""
        return [
            PartitionEntries(feed.take(offset), offset)
            for feed, offset in zip(self._feeds, _offsets(progress), strict=True)
        ]


class _Part(NamedTuple):
    """The messages of one entry."""

    users: list[str]
    columns: Floats  # times, sentiments and weights
    subjects: Sequence[Sequence[str]]


def arrivals_of(
    arrived: Sequence[PartitionEntries],
    watched: Mapping[int, int],
    users: Sequence[str],
    place: Callable[[list[str]], Ints],
) -> Arrivals:
    """The messages from each partition's `watched` offset on. `place` gives ids' places among the users, or -1."""
    parts = []
    has_gap = False
    for number, (entries, offset) in enumerate(arrived):
        reached = watched.get(number, 0)
        for entry in entries:
            if entry.first >= reached:
                has_gap |= entry.first > reached
                reached = entry.next
                parts.append(_part_of(entry))
        has_gap |= reached < offset
    author = place([user for part in parts for user in part.users])
    times, sentiments, weights = np.hstack([np.empty((3, 0)), *(part.columns for part in parts)])
    about = list(chain.from_iterable(part.subjects for part in parts))
    messages = Messages(users, author, times, sentiments, Subjects.of(about) if any(about) else None)
    order = np.argsort(times, kind="stable")
    return Arrivals(messages, weights, has_gap).pick(order[author[order] >= 0])


def lacks_the_latest(arrived: Sequence[PartitionEntries], watched: Mapping[int, int]) -> bool | None:
    """Whether the last write to some partition added no entry. None if nothing was written."""
    moved = [each for number, each in enumerate(arrived) if each.offset > watched.get(number, each.offset)]
    return any(not entries or entries[-1].next < offset for entries, offset in moved) if moved else None


def _part_of(entry: FeedEntry) -> _Part:
    fed = (
        msgspec.msgpack.decode(entry.content, type=FedMessages) if entry.content else FedMessages(0, [], b"", b"", None)
    )
    weights = np.full(len(fed.users), fed.count / max(len(fed.users), 1))
    columns = np.vstack([unpack([fed.times, fed.sentiments], len(fed.users)), weights])
    return _Part(fed.users, columns, fed.subjects or [()] * len(fed.users))


def _offsets(progress: Sequence[PartitionProgress | None]) -> list[int]:
    return [each.offset if each else 0 for each in progress]
