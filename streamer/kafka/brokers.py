"""Questions to the brokers about one topic. A broker that is away costs only the answers for its own partitions."""

import time
from collections import defaultdict
from concurrent.futures import Future, wait
from functools import cache
from typing import Any, NamedTuple

import confluent_kafka
from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ClusterMetadata, ConfigResource, OffsetSpec, ResourceType

from ..config.servers import KafkaSettings
from ..errors import UnavailableError
from .clients import Faults, new_admin

_TIMEOUT = 5.0
_OFFSETS_TIMEOUT = 3.0
_REDRAW_EVERY = 0.1
# In this order, the end lies above the high offset only if a transaction is open.
_LOW_END_HIGH = (
    (OffsetSpec.earliest(), IsolationLevel.READ_COMMITTED),
    (OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED),
    (OffsetSpec.latest(), IsolationLevel.READ_COMMITTED),
)

# Each reply of describe_topics keeps a reference to its topic id for ever. The client makes that object through
# this name, so with one object for each id the references cost nothing.
confluent_kafka.Uuid = cache(confluent_kafka.Uuid)  # type: ignore[misc, assignment]


class Bounds(NamedTuple):
    """A partition's committed records lie from `low` to `high`, or on to `end` behind an open transaction."""

    low: int
    high: int
    end: int


class Brokers:
    """A question that cannot be answered at all raises a KafkaException."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._topic = settings.topic
        self._faults = Faults()
        self._admin = new_admin(settings, self._faults)
        self._probes: dict[int, Future[Any]] = {}  # by leader that did not answer: the latest question to it

    def metadata(self) -> ClusterMetadata:
        cluster = self._admin.list_topics(self._topic, timeout=_TIMEOUT)
        if error := cluster.topics[self._topic].error:
            raise KafkaException(error)
        self._admin.poll(0)
        self._faults.clear()
        return cluster

    def topic_id(self) -> str | None:
        replies = self._admin.describe_topics(TopicCollection([self._topic]), request_timeout=_TIMEOUT)
        identity = self._from_controller(replies[self._topic]).topic_id
        known = identity.get_most_significant_bits() or identity.get_least_significant_bits()
        return str(identity) if known else None

    def topic_setting(self, name: str) -> str | None:
        resource = ConfigResource(ResourceType.TOPIC, self._topic)
        entries = self._from_controller(self._admin.describe_configs([resource], request_timeout=_TIMEOUT)[resource])
        return entries[name].value if name in entries else None

    def bounds(self, cluster: ClusterMetadata) -> dict[int, Bounds]:
        """Of the partitions whose leaders answer."""
        led = defaultdict(list)
        for number, partition in cluster.topics[self._topic].partitions.items():
            if partition.leader in cluster.brokers:
                led[partition.leader].append(number)
        asked = {leader: numbers for leader, numbers in led.items() if self._worth_waiting_for(leader)}
        offsets: dict[int, list[int]] = {number: [] for numbers in asked.values() for number in numbers}
        for spec, isolation in _LOW_END_HIGH:
            replies: dict[int, Future[Any]] = {}
            for numbers in asked.values():
                replies |= self._list_offsets([number for number in numbers if number in offsets], spec, isolation)
            wait(replies.values(), _TIMEOUT)
            offsets = {n: [*offsets[n], found] for n, reply in replies.items() if (found := _offset(reply)) is not None}
        for leader, numbers in led.items():
            if offsets.keys() & numbers:
                self._probes.pop(leader, None)
            elif leader not in self._probes or self._probes[leader].done():
                (self._probes[leader],) = self._list_offsets(numbers[:1], *_LOW_END_HIGH[0]).values()
        return {number: Bounds(low, high, end) for number, (low, end, high) in offsets.items()}

    def unavailable(self, error: KafkaException) -> UnavailableError:
        self._admin.poll(0)
        return self._faults.unavailable(self._settings, error)

    def _worth_waiting_for(self, leader: int) -> bool:
        """One that was silent is not waited for until it has answered again, or every look would take the timeout."""
        probe = self._probes.get(leader)
        return probe is None or (probe.done() and _offset(probe) is not None)

    def _list_offsets(self, numbers: list[int], spec: OffsetSpec, isolation: IsolationLevel) -> dict[int, Future[Any]]:
        if not numbers:
            return {}
        wanted = {TopicPartition(self._topic, number): spec for number in numbers}
        replies = self._admin.list_offsets(wanted, isolation_level=isolation, request_timeout=_OFFSETS_TIMEOUT)
        return {place.partition: reply for place, reply in replies.items()}

    def _from_controller(self, reply: Future[Any]) -> Any:
        """Under KRaft each metadata reply names a broker at random as the controller, perhaps one that is away."""
        deadline = time.monotonic() + _TIMEOUT
        while not wait([reply], _REDRAW_EVERY).done:
            if (left := deadline - time.monotonic()) <= 0:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            self._admin.list_topics(self._topic, timeout=left)
        return reply.result()


def _offset(reply: Future[Any]) -> int | None:
    """Where a leader cannot be reached, the client may report no error, and the offset -1001."""
    if not reply.done() or reply.exception() or reply.result().offset < 0:
        return None
    return int(reply.result().offset)
