"""Kafka clients, with this service's defaults under the operator's options."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from slant_core.errors import InputError

from ..config.servers import BrokerSettings
from ..config.stream import StreamSettings
from ..errors import UnavailableError
from .client_log import client_log

log = logging.getLogger(__name__)
Client = TypeVar("Client")

_COMMON = {"log_level": 3, "reconnect.backoff.max.ms": 2000, "topic.metadata.refresh.interval.ms": 5000}
_CONSUMER = {
    "fetch.queue.backoff.ms": 10,  # the default second of rest after a full queue starves a fast reader
    "fetch.wait.max.ms": 100,
}
# Exactly-once processing rests on these, so no option overrides them.
_CONSUMER_FIXED = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "isolation.level": "read_committed",
}
_READER_FIXED = {"auto.offset.reset": "earliest"}
# Under `group.protocol=consumer` these are the broker's to decide, and every rebalance is incremental.
_CLASSIC_GROUP = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1000}
_CLASSIC_GROUP_FIXED = {"partition.assignment.strategy": "cooperative-sticky"}
# Questions go to a broker that has hung for as long as its connection is open, which a request's timeout ends.
_ADMIN = {"log_level": 0, "socket.timeout.ms": 5000}
_LARGEST_BATCH = 1_000_000  # confluent-kafka's limit
_PRODUCER = {"enable.idempotence": True, "message.timeout.ms": 30_000, "partitioner": "murmur2_random"}


class Faults:
    """A failed request says only that it timed out. The cause, such as a refused login, comes separately."""

    def __init__(self) -> None:
        self._cause: str | None = None

    def note(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._cause = error.str()

    def clear(self) -> None:
        self._cause = None

    def unavailable(self, settings: BrokerSettings, error: KafkaException) -> UnavailableError:
        return UnavailableError(f"Kafka at {settings.kafka} is unavailable: {self._cause or describe(error)}")


def too_large(error: KafkaError) -> bool:
    return error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)


def new_consumer(settings: StreamSettings, on_commit: Callable[..., None] | None = None) -> Consumer:
    if settings.batch_size > _LARGEST_BATCH:
        raise InputError(f"--batch-size is {settings.batch_size:,}; Kafka's client takes at most {_LARGEST_BATCH:,}")
    defaults = _CONSUMER | {"group.id": settings.group_id}
    fixed: dict[str, Any] = dict(_CONSUMER_FIXED)
    if settings.kafka_option.get("group.protocol", "classic").lower() == "classic":
        defaults |= _CLASSIC_GROUP
        fixed |= _CLASSIC_GROUP_FIXED
    for name in fixed.keys() & settings.kafka_option.keys():
        log.warning("the Kafka option %s is ignored: exactly-once processing depends on its value", name)
    return _build(Consumer, settings, defaults, fixed | ({"on_commit": on_commit} if on_commit else {}))


def new_reader(settings: BrokerSettings, group: str) -> Consumer:
    """For partitions that it is assigned. It joins no group, and starts at the oldest record if its own is gone."""
    return _build(Consumer, settings, _CONSUMER | {"group.id": group}, _CONSUMER_FIXED | _READER_FIXED)


def new_producer(settings: BrokerSettings, defaults: dict[str, Any] | None = None) -> Producer:
    return _build(Producer, settings, _PRODUCER | (defaults or {}), {})


def new_admin(settings: BrokerSettings, faults: Faults | None = None) -> AdminClient:
    fixed = {"allow.auto.create.topics": False, "error_cb": (faults or Faults()).note}
    return _build(AdminClient, settings, _ADMIN, fixed)


def describe(error: KafkaException) -> str:
    return str(error.args[0].str())


def _build(
    kind: Callable[[dict[str, Any]], Client],
    settings: BrokerSettings,
    defaults: dict[str, Any],
    fixed: dict[str, Any],
) -> Client:
    base = {"bootstrap.servers": settings.kafka, "logger": client_log}
    try:
        return kind({**base, **_COMMON, **defaults, **settings.kafka_option, **fixed})
    except KafkaException as error:
        raise InputError(f"a Kafka option is wrong: {describe(error)}") from None
