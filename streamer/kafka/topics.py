"""What the brokers say of the topic: its identity, and where each partition begins and ends."""

import logging
import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple, NoReturn

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, OffsetSpec, ResourceType

from ..config.stream import ReadingSettings
from ..errors import ServiceError, UnavailableError
from .clients import Faults, new_admin
from .rights import check_rights

log = logging.getLogger(__name__)

HISTORY_CHANGED = (
    "the topic was truncated, as by an unclean leader election, or replaced; use a new --namespace, "
    "or run `slant rebuild --skip-expired` if the archive ends before the change"
)

_TIMEOUT = 5.0
_WATCH_EVERY = 0.5
_VIEWS_KEPT = 240
_ELECTION_SECONDS = 2.0
_BETWEEN_LEADERS = (
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
)


class MissingTopicError(UnavailableError):
    pass


class View(NamedTuple):
    """Everything committed before `at` lies below `high`, or from there to `end`, behind an open transaction."""

    at: float
    topic_id: str | None
    low: list[int]
    high: list[int]
    end: list[int]


class Topic:
    def __init__(self, settings: ReadingSettings) -> None:
        self._settings = settings
        self._faults = Faults()
        self._admin = new_admin(settings, self._faults)
        self._views: deque[View] = deque(maxlen=_VIEWS_KEPT)
        self._warned = False
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def look(self) -> View:
        """Ask the brokers now. A partition that is just getting a leader, as in a new topic, is waited for."""
        at = time.time()
        while True:
            try:
                count, identity = self._describe()
                low = self._offsets(count, OffsetSpec.earliest(), IsolationLevel.READ_COMMITTED)
                # In this order, `end` lies above `high` only if a transaction is open.
                end = self._offsets(count, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)
                high = self._offsets(count, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)
                break
            except KafkaException as error:
                if error.args[0].code() not in _BETWEEN_LEADERS or time.time() - at > _ELECTION_SECONDS:
                    self._raise_for(error)
            time.sleep(0.05)
        self._admin.poll(0)
        self._faults.clear()
        self._views.append(view := View(at, identity, low, high, end))
        return view

    def check_still(self, topic_id: str | None) -> None:
        """Call it between a poll and any use of its records: a client reads on into a new topic of the same name."""
        if topic_id is None:
            return
        try:
            identity = self._identity()
        except KafkaException as error:
            self._raise_for(error)
        if identity not in (topic_id, None):
            raise UnavailableError(f"topic {self._settings.topic!r} was deleted and created again while it was read")

    def watch(self) -> None:
        """Keep looking in the background. A consumer's cached watermarks stay put when a broker dies."""
        self._watcher.start()

    @property
    def latest(self) -> View:
        return self._views[-1]

    def passed_at(self, partition: int, offset: int) -> float:
        """The latest known time at which the partition ended at or before this offset, or 0."""
        for view in reversed(tuple(self._views)):
            if partition < len(view.end) and view.end[partition] <= offset:
                return view.at
        return 0.0

    def lag(self, partition: int, offset: int) -> int:
        view = self.latest
        return max(view.end[partition] - offset, view.high[partition] - offset, 0) if partition < len(view.end) else 0

    def blocked(self, partition: int, offset: int) -> bool:
        """Whether an open transaction keeps a reader at this offset from the rest."""
        view = self.latest
        return partition < len(view.end) and view.high[partition] <= offset < view.end[partition]

    def compacted(self, view: View) -> bool | None:
        """None if the brokers do not say, as without the right DescribeConfigs. The first yes is warned of."""
        if view.topic_id is None:
            return None  # the built-in cluster would never answer
        resource = ConfigResource(ResourceType.TOPIC, self._settings.topic)
        try:
            policy = self._admin.describe_configs([resource], request_timeout=_TIMEOUT)[resource].result()
        except KafkaException:
            return None
        if "cleanup.policy" not in policy:
            return None
        compacted = "compact" in (policy["cleanup.policy"].value or "")
        if compacted and not self._warned:
            self._warned = True
            log.warning(
                "topic %r is compacted: Kafka keeps only each key's latest message, so only the archive can restore "
                "the state; set its cleanup.policy to delete",
                self._settings.topic,
            )
        return compacted

    def resume_at(self, view: View, partition: int, stored: int | None, holder: str, remedy: str = "") -> int:
        """Where to read on from. A gap stops the service, unless the operator has accepted it."""
        low = view.low[partition]
        high = view.high[partition]
        where = f"{self._settings.topic}[{partition}]"
        if stored is None:
            return low
        if stored > high:
            raise ServiceError(f"{holder} is at offset {stored} of {where}, which ends at {high}: {HISTORY_CHANGED}")
        if stored < low:
            gap = f"Kafka no longer has offsets {stored} to {low - 1} of {where}, which {holder} lacks"
            if not self._settings.skip_expired:
                raise ServiceError(f"{gap}; {remedy}pass --skip-expired to go on without them")
            log.warning("%s; skipping them", gap)
        return max(stored, low)

    def close(self) -> None:
        self._closed.set()
        if self._watcher.is_alive():
            self._watcher.join()

    def _describe(self) -> tuple[int, str | None]:
        """The number of partitions, and the id that tells this topic from an earlier one of its name."""
        name = self._settings.topic
        cluster = self._admin.list_topics(name, timeout=_TIMEOUT)
        if error := cluster.topics[name].error:
            raise KafkaException(error)
        count = len(cluster.topics[name].partitions)
        if cluster.controller_id not in cluster.brokers:
            return count, None  # the built-in cluster has no controller to ask
        return count, self._identity()

    def _identity(self) -> str | None:
        name = self._settings.topic
        reply = self._admin.describe_topics(TopicCollection([name]), request_timeout=_TIMEOUT)[name]
        identity = reply.result().topic_id
        known = identity.get_most_significant_bits() or identity.get_least_significant_bits()
        return str(identity) if known else None

    def _raise_for(self, error: KafkaException) -> NoReturn:
        if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise MissingTopicError(f"topic {self._settings.topic!r} does not exist") from None
        check_rights(error.args[0], self._settings.topic)
        self._admin.poll(0)
        raise self._faults.unavailable(self._settings, error) from None

    def _offsets(self, partitions: int, spec: OffsetSpec, isolation: IsolationLevel) -> list[int]:
        wanted = {TopicPartition(self._settings.topic, number): spec for number in range(partitions)}
        replies = self._admin.list_offsets(wanted, isolation_level=isolation, request_timeout=_TIMEOUT)
        offsets = {place.partition: reply.result().offset for place, reply in replies.items()}
        return [offsets[number] for number in range(partitions)]

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_EVERY):
            with suppress(UnavailableError):  # the views then age, and the status shows it
                self.look()
