"""What the consumer group has committed: offsets for lag tools and, with each, a copy of the ledger.

That copy is what keeps the verdicts when Redis is lost and no archive is in reach.
"""

import base64
import binascii
import time
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec
from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from ..config.stream import StreamSettings
from ..errors import UnavailableError
from ..store.ledger import Ledger
from .clients import describe
from .rights import check_rights

_LONGEST_NOTE = 4000  # brokers take 4,096 characters unless told otherwise
_TIMEOUT = 10
_NOT_YET = (KafkaError.COORDINATOR_LOAD_IN_PROGRESS, KafkaError.COORDINATOR_NOT_AVAILABLE, KafkaError.NOT_COORDINATOR)


class Committed(NamedTuple):
    offset: int = 0
    ledger: Ledger = Ledger()


def with_ledger(settings: StreamSettings, partition: int, offset: int, ledger: Ledger) -> TopicPartition:
    """A place to commit. Of a ledger that is too long, only the beginning goes with it."""
    while len(note := _note(settings.namespace, ledger)) > _LONGEST_NOTE:
        if not ledger.decided:
            return TopicPartition(settings.topic, partition, offset)
        ledger = ledger.before(ledger.decided // 2)
    return TopicPartition(settings.topic, partition, offset, note)


def committed(admin: AdminClient, settings: StreamSettings, partitions: Iterable[int]) -> dict[int, Committed]:
    """Not asked of a consumer, which would answer a missing right with a timeout."""
    wanted = [TopicPartition(settings.topic, number) for number in partitions]
    request = ConsumerGroupTopicPartitions(settings.group_id, wanted)
    try:
        places = _ask(admin, request)
    except KafkaException as error:
        check_rights(error.args[0], settings.topic, settings.group_id)
        raise UnavailableError(f"Kafka cannot say what was committed: {describe(error)}") from None
    return {
        place.partition: Committed(max(place.offset, 0), _ledger(settings.namespace, place.metadata or ""))
        for place in places
    }


def _ask(admin: AdminClient, request: ConsumerGroupTopicPartitions) -> list[TopicPartition]:
    """A broker that has just started, or has just taken the group over, needs a moment."""
    deadline = time.monotonic() + _TIMEOUT
    while True:
        try:
            (reply,) = admin.list_consumer_group_offsets([request], request_timeout=_TIMEOUT).values()
            return list(reply.result().topic_partitions)
        except KafkaException as error:
            if error.args[0].code() not in _NOT_YET or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _note(namespace: str, ledger: Ledger) -> str:
    return f"{namespace}:{base64.b64encode(zlib.compress(msgspec.json.encode(ledger))).decode()}"


def _ledger(namespace: str, note: str) -> Ledger:
    """The group may have served another namespace, or another program."""
    owner, _, content = note.partition(":")
    if owner != namespace:
        return Ledger()
    try:
        return msgspec.json.decode(zlib.decompress(base64.b64decode(content)), type=Ledger)
    except (binascii.Error, zlib.error, msgspec.MsgspecError):
        return Ledger()
