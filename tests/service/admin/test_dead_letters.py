import random
from contextlib import closing

import pytest
from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from streamer.admin import dead_letters
from streamer.errors import ServiceError, UnavailableError
from streamer.kafka.batches import Reject
from streamer.kafka.dead_letters import DeadLetters
from streamer.store.state.partitions import PartitionStore
from tests.support.data import START
from tests.support.stack import Stack, encode, eventually

LABELS = {"negative": -1.0}
WORDS = [encode(f"w{n}", START + n, "negative") for n in range(10)]
SCORED = [(f"w{n}", START + n, -1.0) for n in range(10)]


@pytest.fixture
def run(slant, apache_kafka, stack):
    return lambda *command, code=0: slant("dead-letters", *command, *stack.redis_flags, *stack.kafka_flags, code=code)


def listed(run):
    return [(each["letters"], each["ready"]) for each in run("list", "--json").records]


@pytest.mark.slow
def test_letters_are_listed_by_reason_and_retried_once(stack, run):
    assert "nothing has been consumed" in run("list", code=1).err
    stack.consume()
    assert "No dead letter" in run("list").out and "Retried 0 " in run("retry").out
    stack.produce([*WORDS, encode("a", START, 11), encode("b", START, -12.5), b"broken"])
    stack.consume()
    assert listed(run) == [(10, False), (2, False), (1, False)]
    assert "Retried 0 dead letters, and left 13" in run("retry").out
    stack.redis.flushall()
    stack.consume(labels=LABELS, sentiment_range=(-10, 11))  # sends every letter a second time
    assert listed(run) == [(10, True), (1, True), (1, False), (1, False)] and "'negative'" in run("list").out
    assert "Retried 10 " in run("retry", "--reason", "negative").out
    assert "Retried 1 " in run("retry").out
    assert "Retried 0 " in run("retry").out
    stack.consume(labels=LABELS, sentiment_range=(-10, 11))
    stack.assert_everywhere([*SCORED, ("a", START, 11)])
    assert listed(run) == [(1, False), (1, False)]


@pytest.mark.slow
def test_a_retried_record_keeps_its_key_headers_and_timestamp(stack, run):
    told = {"user_field": "@key", "sentiment_field": "@header.mood"}
    stack.produce([b"{}"], key="a", headers=[("mood", "negative")], timestamp=1_700_000_000_250)
    stack.consume(**told)
    stack.consume(**told, labels=LABELS)
    run("retry")
    stack.consume(**told, labels=LABELS)
    stack.assert_everywhere([("a", 1_700_000_000.25, -1.0)])


@pytest.mark.slow
def test_a_namespace_that_took_the_original_drops_the_retry(stack, run):
    stack.produce(WORDS)
    stack.consume()
    stack.consume(labels=LABELS)
    run("retry")
    with closing(Stack(stack.kafka, stack.redis_url, stack.folder, "other")) as other:
        other.topic = stack.topic
        other.consume(labels=LABELS)
        other.assert_everywhere(SCORED)


@pytest.mark.slow
def test_a_letter_whose_record_was_accepted_after_a_crash_is_not_retried(stack, run, monkeypatch):
    commit = PartitionStore.commit

    def crash(store, expected, progress, *rest):
        if progress.offset:
            raise ServiceError("killed")
        commit(store, expected, progress, *rest)

    stack.produce(WORDS, partition=0)
    with monkeypatch.context() as patch, pytest.raises(ServiceError, match="killed"):
        patch.setattr(PartitionStore, "commit", crash)
        stack.consume()
    assert listed(run)[0][0] > 0
    stack.consume(labels=LABELS)
    assert listed(run) == [] and "Retried 0 " in run("retry").out


@pytest.mark.slow
@pytest.mark.parametrize("fault", [KafkaException(KafkaError(KafkaError._TIMED_OUT)), ServiceError("killed")])
def test_a_retry_that_ends_halfway_is_finished_by_the_next(stack, run, monkeypatch, fault):
    commits = []

    class Dying(Producer):
        def commit_transaction(self, timeout):
            commits.append(self.flush())
            if len(commits) == 2:
                raise fault
            super().commit_transaction(timeout)

    stack.produce(WORDS)
    stack.consume()
    stack.consume(labels=LABELS)
    monkeypatch.setattr(dead_letters, "_LETTERS_PER_TRANSACTION", 4)
    monkeypatch.setattr("streamer.kafka.clients.Producer", Dying)
    run("retry", code=1)
    assert "Retried 6 " in run("retry").out
    stack.consume(labels=LABELS)
    stack.assert_state_is(SCORED)


@pytest.mark.parametrize(("limit", "kept"), [(1200, 512), (400, 64), (200, 0)])
def test_a_letter_is_cut_to_fit_its_topic(apache_kafka, stack, limit, kept):
    apache_kafka.create_topic(f"{stack.topic}.dead-letter", 1, **{"max.message.bytes": str(limit)})
    value = random.Random(0).randbytes(5000)
    DeadLetters(stack.settings()).send([Reject(Message(partition=0, offset=0, value=value), "not JSON")])
    (letter,) = stack.dead_letters(1)
    assert (letter["value"], letter["truncated-from"], letter["offset"]) == (value[:kept], "5000", "0")


def test_a_topic_too_small_for_any_letter_is_named_as_the_cause(apache_kafka, stack):
    apache_kafka.create_topic(f"{stack.topic}.dead-letter", 1, **{"max.message.bytes": "80"})
    with pytest.raises(UnavailableError, match=r"raise its max\.message\.bytes"):
        DeadLetters(stack.settings()).send([Reject(Message(partition=0, offset=0, value=b"broken"), "not JSON")])


@pytest.mark.slow
def test_a_retry_succeeds_though_its_receipts_fit_no_single_batch(apache_kafka, stack, run):
    apache_kafka.create_topic(f"{stack.topic}.dead-letter", 1, **{"max.message.bytes": "500"})
    stack.produce(encode(f"w{n}", START + n, "negative") for n in range(150))
    stack.consume()
    stack.consume(labels=LABELS)
    assert "Retried 150 " in run("retry").out
    stack.consume(labels=LABELS)
    stack.assert_state_is([(f"w{n}", START + n, -1.0) for n in range(150)])
    assert listed(run) == []


@pytest.mark.slow
def test_a_retry_that_cannot_fit_blames_the_size_and_not_the_rights(apache_kafka, stack, run):
    stack.produce(WORDS)
    stack.consume()
    stack.consume(labels=LABELS)
    limit = ConfigEntry("max.message.bytes", "80", incremental_operation=AlterConfigOpType.SET)
    topic = ConfigResource("topic", f"{stack.topic}.dead-letter", incremental_configs=[limit])
    admin = apache_kafka.admin
    admin.incremental_alter_configs([topic])[topic].result()
    eventually(lambda: admin.describe_configs([topic])[topic].result()["max.message.bytes"].value == "80")
    error = run("retry", code=1).err
    assert "raise max.message.bytes" in error and "Write" not in error
    assert stack.consume(labels=LABELS).applied == 0
