"""What the consumer group has committed: offsets for lag tools and, with each, a copy of the ledger.

That copy is what keeps the verdicts when Redis is lost and no archive is in reach.
"""

import base64
import binascii
import time
import zlib
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from ..config.stream import StreamSettings
from ..errors import UnavailableError
from ..store.ledger import Ledger
from .batches import by_partition
from .clients import describe, new_consumer
from .rights import check_rights

_LONGEST_NOTE = 4000  # brokers take 4,096 characters unless told otherwise
_TIMEOUT = 10.0
_FIRST_PATIENCE = 1.0  # short, so that a missing right is soon named
_MOST_ERRORS = 100
_NOT_YET = (
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError._TIMED_OUT,
    KafkaError._WAIT_COORD,
)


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


def committed(settings: StreamSettings, partitions: Iterable[int]) -> dict[int, Committed]:
    """Asked of a consumer that joins no group.

    An admin client must not be asked: if a broker goes away during its request to a group's coordinator, it can
    abort the process or never answer again (librdkafka issues 3663 and 4605).
    """
    wanted = [TopicPartition(settings.topic, number) for number in partitions]
    with closing(new_consumer(settings)) as kafka:
        try:
            places = _ask(kafka, settings, wanted)
        except KafkaException as error:
            raise UnavailableError(f"Kafka cannot say what was committed: {describe(error)}") from None
    return {
        place.partition: Committed(max(place.offset, 0), _ledger(settings.namespace, place.metadata or ""))
        for place in places
    }


def _ask(kafka: Consumer, settings: StreamSettings, wanted: list[TopicPartition]) -> list[TopicPartition]:
    """A broker that has just started, or has just taken the group over, needs a moment."""
    deadline = time.monotonic() + _TIMEOUT
    patience = _FIRST_PATIENCE
    while True:
        try:
            places = kafka.committed(wanted, patience)
            if refusals := [place.error for place in places if place.error]:
                raise KafkaException(refusals[0])
            return places
        except KafkaException as error:
            # Without the right to the group the request only times out, and a poll tells why.
            _, reported = by_partition(kafka.consume(_MOST_ERRORS, 0.1))
            for cause in (error.args[0], *reported):
                check_rights(cause, settings.topic, settings.group_id)
            left = deadline - time.monotonic()
            if error.args[0].code() not in _NOT_YET or left <= 0:
                raise
            patience = min(2 * patience, left)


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
