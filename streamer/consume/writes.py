"""Updates on their way to Redis, while the next ones are worked out."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from ..clock import Clock
from ..kafka.topics import Topic
from .partition import OwnedPartition, Receipt, Update

_THREADS = 3  # so that Redis has the next write at hand when it ends one


class Write(NamedTuple):
    partition: OwnedPartition
    receipt: Future[Receipt]


class Writes:
    """A partition's updates are stored in order. Each builds on the one before, and so fails if that has."""

    def __init__(self, topic: Topic, clock: Clock) -> None:
        self._clock = clock
        self._topic = topic
        self._threads = ThreadPoolExecutor(_THREADS)
        self._open: deque[Write] = deque()

    def __contains__(self, partition: OwnedPartition) -> bool:
        return any(write.partition is partition for write in self._open)

    def start(self, partition: OwnedPartition, update: Update) -> None:
        partition.last_write = self._threads.submit(self._store, partition, update, partition.last_write)
        self._open.append(Write(partition, partition.last_write))

    def finish(self, spared: int) -> Iterator[Write]:
        """Hand out all but the newest few, each once it has ended. After a failure none is spared."""
        while len(self._open) > spared:
            if self._open[0].receipt.exception():
                spared = 0
            yield self._open.popleft()

    def wait(self) -> None:
        wait([write.receipt for write in self._open])

    def close(self) -> None:
        self._threads.shutdown()

    def _store(self, partition: OwnedPartition, update: Update, before: Future[Receipt] | None) -> Receipt:
        if before:
            before.result()
        return partition.commit(update, self._topic, self._clock.time())
