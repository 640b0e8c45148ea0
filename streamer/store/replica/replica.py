"""A copy of the state that keeps up with Redis through the change feed."""

import logging

import numpy as np

from slant_core.numerics.arrays import Ints

from ...clock import SYSTEM_CLOCK, Clock
from ...errors import Outdated
from ..keys import OFFSET, PROGRESS
from ..namespace import Layout, Namespace
from ..state.feed import Feed, Gap
from ..state.partitions import decode_progress
from .tables import StateTables
from .user_index import UserIndex

log = logging.getLogger(__name__)

_FEED_READ_EVERY = 0.5  # during a whole read, so that the feed does not overrun meanwhile
_LEAST_PAUSE = 0.25  # between whole reads


class StateReplica:
    """`tables` has all that was stored before `read_at`, on the monotonic clock. After a fault, drop the replica.

    It raises `Outdated` once records have been erased: nothing that was worked out from them may be used.
    """

    def __init__(self, namespace: Namespace, layout: Layout | None, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._namespace = namespace
        self._layout = layout
        self._partitions = range(layout.partitions if layout else 0)
        self._has_missed = False
        self._is_behind = False
        self._changes: list[set[bytes]] = []  # by partition, the fields that are still to be read
        self._read_everything(UserIndex())

    def catch_up(self) -> Ints:
        """The rows of the users who have changed."""
        started = self._clock.monotonic()
        reports = self._follow_feeds()
        if self._is_behind:
            return self._recover()
        self.tables.progress = list(map(decode_progress, reports))
        self.read_at = started
        if not any(self._changes):
            return np.empty(0, np.int64)
        changes = [list(fields) for fields in self._changes]
        self._changes = [set() for _ in self._partitions]
        return self.tables.update(changes)

    def _recover(self) -> Ints:
        """Whole reads take at most half of the time, which leaves the rest for publishing."""
        if self._clock.monotonic() < self._next_whole_read:
            return np.empty(0, np.int64)
        if not self._has_missed:
            log.warning("the change feed has a gap, so all state is read again: %s", Gap.MISSED.value)
        self._has_missed = True
        earlier = self.tables
        self._read_everything(earlier.user_index, [feed.stamp for feed in self._feeds])
        return self.tables.changed_since(earlier)

    def _read_everything(self, user_index: UserIndex, stamps: list[bytes] | None = None) -> None:
        self.read_at = self._followed_at = self._clock.monotonic()
        self._is_behind = False
        self._changes = [set() for _ in self._partitions]
        self._feeds = [Feed(self._namespace, number) for number in self._partitions]
        if stamps and any(old not in (b"", feed.stamp) for old, feed in zip(stamps, self._feeds, strict=True)):
            raise Outdated(Gap.ERASED.value)
        self.tables: StateTables = StateTables(self._namespace, self._layout, user_index, self._follow_now_and_then)
        now = self._clock.monotonic()
        self._next_whole_read = now + max(now - self.read_at, _LEAST_PAUSE)

    def _follow_now_and_then(self) -> None:
        if self._clock.monotonic() - self._followed_at > _FEED_READ_EVERY:
            self._follow_feeds()

    def _follow_feeds(self) -> list[bytes | None]:
        """Note what has changed, and return each partition's progress from just before."""
        self._followed_at = self._clock.monotonic()
        pipeline = self._namespace.redis.pipeline(transaction=False)
        for number in self._partitions:
            pipeline.hmget(self._namespace.keys.state(number), [OFFSET, PROGRESS])
        heads = pipeline.execute()
        for feed, fields, (offset, _) in zip(self._feeds, self._changes, heads, strict=True):
            changes = feed.changes_through(offset or b"")
            if changes is Gap.ERASED:
                raise Outdated(changes.value)
            if changes is Gap.MISSED:
                self._is_behind = True
            elif not self._is_behind:
                fields.update(changes)
        return [progress for _, progress in heads]
