"""Taking a partition over: from what Redis and the group know of it to where its owner reads on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from msgspec.structs import replace

from ..config.consume import ConsumeSettings
from ..config.verdicts import Rules
from ..errors import REDIS_FAULTS, ServiceError, UnavailableError
from ..kafka.brokers import Bounds
from ..kafka.cursor import Cursor, Source
from ..kafka.group import Committed
from ..kafka.topics import Topic
from ..store.namespace import Layout, Namespace
from ..store.state.ledger import Ledger
from ..store.state.partitions import Conflict, PartitionStore
from ..store.state.window_totals import WindowStore
from .partition import OwnedPartition
from .records import CachedRecords
from .windows import CachedWindows

log = logging.getLogger(__name__)

_REBUILD = "run `slant rebuild --keep-subjects` if the archive has them, or "


class Stored:
    """A partition as Redis has it."""

    def __init__(self, settings: ConsumeSettings, namespace: Namespace, layout: Layout, number: int) -> None:
        self.store = PartitionStore(namespace, layout, number)
        self._settings = settings
        self._layout = layout
        self._windows = CachedWindows(WindowStore(namespace, number), settings.crowd_window)
        self._progress = self.store.progress()
        self._ledger = self.store.ledger.read()

    def owned(
        self, topic: Topic, bounds: Bounds, compacted: bool | None, group: Committed, remembered: Ledger, rules: Rules
    ) -> OwnedPartition:
        """The group's copy of the ledger, and the one that this process remembers, restore what Redis has lost."""
        settings = self._settings
        number = self.store.partition
        progress = self._progress
        holder = f"namespace {settings.namespace!r}"
        offset = progress.offset if progress and progress.offset >= 0 else None
        ledger = self._ledger.continued(remembered).continued(group.ledger).guessed(rules, offset or 0)
        if offset is None and group.offset:
            offset = 0  # Redis lost the state, and Kafka no longer has all that went into it
        start = topic.resume_at(number, bounds.low, bounds.high, offset, holder, _REBUILD)
        source = Source(settings.topic, number, holder, compacted, settings.skip_expired, _REBUILD)
        if (span := ledger.span_at(start)) and span.rules != rules:
            log.info(
                "%s keeps its earlier verdicts up to offset %d",
                source.where,
                ledger.decided,
                extra={"partition": number},
            )
        return OwnedPartition(
            self.store,
            progress,
            CachedRecords(self.store, self._layout, self._windows),
            Cursor(source, bounds.low, start, progress.last if progress else None),
            replace(ledger, consumer_rules=rules),
            group.offset,
        )


@contextmanager
def halting(store: PartitionStore) -> Iterator[None]:
    """A fault that stops the consumer shows in the status too."""
    try:
        yield
    except UnavailableError:
        raise
    except ServiceError as error:
        with suppress(Conflict, UnavailableError, *REDIS_FAULTS):
            store.halt(str(error))
        raise
