"""What the consumer group has committed: offsets for lag tools and, with each, a copy of the ledger.

That copy is what keeps the verdicts when Redis is lost and no archive is in reach.
"""

import base64
import logging
import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from typing import NamedTuple

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from ..config.stream import StreamSettings
from ..errors import UnavailableError
from ..store.state.ledger import Ledger
from .batches import by_partition
from .clients import describe, new_consumer
from .rights import check_rights

log = logging.getLogger(__name__)

_LARGEST_LEDGER = 2**24  # bytes of JSON, far beyond what a note of ours unpacks to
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
# Of a rebalance or an outage, which are told of elsewhere.
_PASSING = (
    *_NOT_YET,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.STALE_MEMBER_EPOCH,
    KafkaError._ASSIGNMENT_LOST,
    KafkaError._TRANSPORT,
    KafkaError._TIMED_OUT_QUEUE,
)


class Committed(NamedTuple):
    offset: int = 0
    ledger: Ledger = Ledger()


class Commits:
    """A broker refuses a whole commit for a note that is too long, and does not say how long one may be."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._longest = _LONGEST_NOTE
        self._sent = 0  # the length of the latest commit's longest note
        self._refusal: str | None = None

    def send(self, kafka: Consumer, places: Mapping[int, Committed]) -> None:
        """The answer comes to `on_commit`, during a later poll."""
        if places:
            with suppress(KafkaException):
                kafka.commit(offsets=self._with_notes(places), asynchronous=True)

    def send_last(self, kafka: Consumer, places: Mapping[int, Committed]) -> None:
        """Wait for the answer, since no later commit will make up for this one."""
        while places:
            longest = self._longest
            try:
                answers = kafka.commit(offsets=self._with_notes(places), asynchronous=False)
                error = _first_error(None, answers)
            except KafkaException as refusal:
                error = refusal.args[0]
            self._shorten_if_asked(error)
            if self._longest == longest:
                return

    def on_commit(self, error: KafkaError | None, answers: list[TopicPartition]) -> None:
        error = _first_error(error, answers)
        if error is None:
            self._refusal = None
        elif not self._shorten_if_asked(error) and error.code() not in _PASSING and error.str() != self._refusal:
            self._refusal = error.str()
            log.warning("Kafka refuses the group's offsets, so lag tools will show old ones: %s", self._refusal)

    def _shorten_if_asked(self, error: KafkaError | None) -> bool:
        if error is None or error.code() != KafkaError.OFFSET_METADATA_TOO_LARGE or not self._sent:
            return False
        if self._sent <= self._longest:  # or else it answers a commit from before the last shortening
            self._longest = self._sent * 3 // 4
            log.warning(
                "Kafka refuses %d characters of metadata with the group's offsets, so their copy of the ledger is cut "
                "to %d; raise the brokers' offset.metadata.max.bytes to keep more verdicts through a loss of Redis",
                self._sent,
                self._longest,
            )
        return True

    def _with_notes(self, places: Mapping[int, Committed]) -> list[TopicPartition]:
        notes = {number: self._note(place.ledger) for number, place in places.items()}
        self._sent = max(map(len, notes.values()))
        return [TopicPartition(self._settings.topic, number, places[number].offset, notes[number]) for number in notes]

    def _note(self, ledger: Ledger) -> str:
        """Of a ledger that is too long, only the beginning."""
        while len(note := _note(self._settings.namespace, ledger)) > self._longest:
            if not ledger.decided:
                return ""
            ledger = ledger.before(ledger.decided // 2)
        return note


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
        place.partition: Committed(max(place.offset, 0), ledger_in(settings.namespace, place.metadata or ""))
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


def ledger_in(namespace: str, note: str) -> Ledger:
    """The group may have served another namespace, or another program."""
    owner, _, content = note.partition(":")
    if owner == namespace:
        with suppress(ValueError, zlib.error, msgspec.MsgspecError, RecursionError):
            text = zlib.decompressobj().decompress(base64.b64decode(content), _LARGEST_LEDGER)
            if (ledger := msgspec.json.decode(text, type=Ledger)).is_sound():
                return ledger
    return Ledger()


def _first_error(error: KafkaError | None, answers: Iterable[TopicPartition]) -> KafkaError | None:
    return error or next((answer.error for answer in answers if answer.error), None)
