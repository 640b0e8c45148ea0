"""Listing dead letters by reason, and producing them to the topic again, each exactly once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka import Message as Record

from ..config.stream import StreamSettings
from ..errors import ServiceError, UnavailableError
from ..kafka.clients import describe, new_producer, too_large
from ..kafka.headers import headers_of
from ..kafka.letters import RETRIED, Letter
from ..kafka.reading import Reader
from ..kafka.topics import MissingTopicError, Topic
from ..kafka.verdicts import RETRY_OF, Judge
from ..messages.tally import Tally
from ..store.namespace import Namespace, check_same_topic
from ..store.state.ledgers import LedgerStore

_LETTERS_PER_TRANSACTION = 5000
_SINGLES_PER_TRANSACTION = 100  # each takes a round trip, and the consumers wait for the transaction
_TIMEOUT = 30.0
_DENIED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
_PRODUCER = {
    "message.max.bytes": 100_000_000,
    "queue.buffering.max.messages": 0,
    "queue.buffering.max.kbytes": 2**31 - 1,
}


class Reason(msgspec.Struct, frozen=True):
    """Dead letters that were rejected alike, and still do not count."""

    letters: int
    ready: bool  # whether the consumer's present settings accept them
    reason: str  # the first one's
    places: list[str]  # PARTITION:OFFSET of the first few


class _Letters:
    def __init__(self, settings: StreamSettings) -> None:
        namespace = Namespace(settings.redis, settings.namespace)
        if (layout := namespace.layout()) is None:
            raise ServiceError(f"nothing has been consumed into namespace {namespace.name!r}; check --namespace")
        topic_id = Topic(settings).look().topic_id
        check_same_topic(f"namespace {namespace.name!r}", layout.topic, layout.topic_id, settings.topic, topic_id)
        self._settings = settings
        self._judge = Judge(settings)
        self._ledgers = {number: LedgerStore(namespace, number).read() for number in range(layout.partitions)}
        self.reader = Reader(replace(settings, topic=settings.letters_topic), threading.Event(), lambda: None)

    def waiting(self, reason: str = "") -> Iterator[Letter]:
        """Each once, without those that were retried, and those that were accepted after all, as after a crash."""
        done = {record.key() for record in self._records() if RETRIED in dict(headers_of(record))}
        for record in self._records():
            letter = Letter.opened(record, self._settings.topic)
            if letter is None or self.receipt(letter) in done or letter.partition not in self._ledgers:
                continue
            done.add(self.receipt(letter))
            ledger = self._ledgers[letter.partition]
            if reason in letter.reason and not self._judge.accepted(ledger, letter.record, letter.offset):
                yield letter

    def ready(self, letter: Letter) -> bool:
        """A letter goes out before its verdict is stored, and until then the record itself may yet be accepted."""
        ledger = self._ledgers[letter.partition]
        if letter.cut or letter.offset >= ledger.decided or ledger.consumer_rules is None:
            return False
        return self._judge.would_accept(ledger.consumer_rules, letter.record)

    def receipt(self, letter: Letter) -> bytes:
        return b"%b:%b" % (self._settings.topic.encode(), letter.identity)

    def _records(self) -> Iterator[Record]:
        try:
            self.reader.aim(self.reader.topic.look(), "this command", {}, {})
        except MissingTopicError:
            return  # it is created for the first letter
        for number, lot in self.reader.read():
            yield from lot.records
            self.reader.cursors[number].advance(lot)


def list_reasons(settings: StreamSettings) -> list[Reason]:
    """The commonest first."""
    letters = _Letters(settings)
    tallies = {True: Tally(), False: Tally()}
    for letter in letters.waiting():
        tallies[letters.ready(letter)].add(f"{letter.partition}:{letter.offset}", letter.reason)
    reasons = [
        Reason(kind.count, ready, kind.reason, kind.places) for ready in tallies for kind in tallies[ready].kinds
    ]
    return sorted(reasons, key=lambda reason: -reason.letters)


def retry(settings: StreamSettings, reason: str = "") -> tuple[int, int]:
    """Return how many letters were retried, and how many were left because they would be rejected again.

    A record goes to its partition in one transaction with a receipt in the dead-letter topic. Beginning fences off
    any other retry of this topic, and ends the transaction of one that was killed.
    """
    letters = _Letters(settings)
    retried = 0
    left = 0

    def ready(letter: Letter) -> bool:
        nonlocal left
        left += not (verdict := letters.ready(letter))
        return verdict

    def attempt(options: dict[str, int], per_transaction: int) -> None:
        nonlocal retried, left
        left = 0
        producer = new_producer(settings, _PRODUCER | options | {"transactional.id": _transactional_id(settings)})
        producer.init_transactions(_TIMEOUT)
        _await_receipts(letters.reader.topic)
        pending = filter(ready, letters.waiting(reason))
        while lot := list(islice(pending, per_transaction)):
            _produce(producer, settings, letters, lot)
            retried += len(lot)

    with _explained(settings):
        try:
            attempt({}, _LETTERS_PER_TRANSACTION)
        except KafkaException as error:
            if not too_large(error.args[0]):
                raise
            attempt({"batch.num.messages": 1}, _SINGLES_PER_TRANSACTION)  # a topic's limit holds for a whole batch
    _await_receipts(letters.reader.topic)
    return retried, left


def _produce(producer: Producer, settings: StreamSettings, letters: _Letters, lot: list[Letter]) -> None:
    """In one transaction."""
    producer.begin_transaction()
    try:
        with _deferring_to_the_commit():
            for letter in lot:
                record = letter.record
                producer.produce(
                    settings.topic,
                    record.value(),
                    record.key(),
                    partition=letter.partition,
                    timestamp=max(record.timestamp()[1], 0),
                    headers=[*headers_of(record), (RETRY_OF, str(letter.offset))],
                )
                producer.produce(settings.letters_topic, None, letters.receipt(letter), headers=[(RETRIED, "")])
        producer.commit_transaction(_TIMEOUT)
    except KafkaException:
        with suppress(KafkaException):  # else it would hold the consumers back until it times out
            producer.abort_transaction(_TIMEOUT)
        raise


@contextmanager
def _deferring_to_the_commit() -> Iterator[None]:
    """Once a transaction has failed, producing says only "erroneous state". The commit then fails with the cause."""
    try:
        yield
    except KafkaException as error:
        if error.args[0].code() != KafkaError._STATE:
            raise


def _await_receipts(letters: Topic) -> None:
    """An open transaction would hide the receipts that follow it."""
    deadline = time.monotonic() + _TIMEOUT
    with suppress(MissingTopicError):
        end = letters.look().end
        while any(high < stop for high, stop in zip(letters.look().high, end, strict=False)):
            if time.monotonic() > deadline:
                raise UnavailableError("a transaction is open in the dead-letter topic; retry when it has ended")
            time.sleep(0.1)


@contextmanager
def _explained(settings: StreamSettings) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        topics = f"the topics {settings.topic!r} and {settings.letters_topic!r}"
        remedy = ""
        if too_large(error.args[0]):
            remedy = f"; a record or its receipt is too large, so raise max.message.bytes on {topics}"
        elif error.args[0].code() in _DENIED:
            remedy = f"; it needs Write on {topics}, and on the transactional id {_transactional_id(settings)!r}"
        raise ServiceError(f"the retry ended early, and is safe to run again: {describe(error)}{remedy}") from None


def _transactional_id(settings: StreamSettings) -> str:
    return f"slant-retry-{settings.topic}"
