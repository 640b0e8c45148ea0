"""The topic's last record for each user is the one in Redis."""

import json
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import ConfigResource

from streamer.admin.population import expire
from streamer.kafka import compacted_topic
from streamer.local.embedded import free_port
from tests.support import reference
from tests.support.data import community
from tests.support.publishing import Writer, status_of, step_until
from tests.support.stack import eventually

_, MODEL, MESSAGES = community(users=30, days=1)
ROWS = reference.rows_of(MESSAGES)
END = MESSAGES.time[-1]


@pytest.fixture
def stack(apache_kafka, bare_stack):
    bare_stack.output = f"{bare_stack.topic}.forecasts"
    bare_stack.flags = ["--clock", "stream", "--stale-after", "1h", "--kafka", apache_kafka.address]
    bare_stack.flags += ["--forecasts-topic", bare_stack.output]
    bare_stack.writer = Writer(bare_stack)
    bare_stack.writer.write(ROWS)
    bare_stack.activate(MODEL)
    return bare_stack


def records_of(stack):
    """Keys and values, each key's in their order."""
    options = {"bootstrap.servers": stack.kafka.address, "group.id": "test", "enable.partition.eof": True}
    found = []
    with closing(Consumer(options | {"fetch.wait.max.ms": 10})) as consumer:
        partitions = consumer.list_topics(stack.output, timeout=10).topics[stack.output].partitions
        consumer.assign([TopicPartition(stack.output, number, 0) for number in partitions])
        while sum(bool(record.error()) for record in found) < len(partitions):
            found += consumer.consume(1000, 0.05)
    return [(record.key().decode(), record.value()) for record in found if not record.error()]


def agrees(stack):
    latest = {user: json.loads(value) for user, value in dict(records_of(stack)).items() if value}
    return latest and latest == {record["user"]: record for record in stack.published()}


@contextmanager
def frozen(kafka):
    kafka.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        kafka.process.send_signal(signal.SIGCONT)


def test_a_round_creates_a_compacted_topic_and_later_ones_send_only_what_has_changed(slant, stack):
    publish = ["publish", "--once", *stack.redis_flags, *stack.flags]
    slant(*publish)
    assert agrees(stack) and len(records_of(stack)) == 30
    (config,) = stack.kafka.admin.describe_configs([ConfigResource("topic", stack.output)]).values()
    assert config.result()["cleanup.policy"].value == "compact"

    with closing(Producer({"bootstrap.servers": stack.kafka.address})) as stranger:
        stranger.produce(stack.output, b"another program's", "its key")
    slant(*publish)
    assert len(records_of(stack)) == 31

    slant("forget", "u07", "--archive", stack.folder, *stack.redis_flags)
    slant(*publish)
    latest = dict(records_of(stack))
    assert [user for user, value in latest.items() if value is None] == ["u07"]
    assert latest["its key"] == b"another program's"


@pytest.mark.slow
def test_publishing_goes_on_through_an_outage_and_the_topic_catches_up(slant, stack, monkeypatch):
    monkeypatch.setitem(compacted_topic._PRODUCER, "message.timeout.ms", 500)
    monkeypatch.setattr(compacted_topic, "_ANSWER_SECONDS", 1)
    stack.kafka.create_topic(stack.output)
    stack.writer.write([("long gone", END - 1e7, 0.5)])
    with closing(stack.publisher(forecasts_topic=stack.output, stale_after=3600)) as publisher:

        def backlog():
            return publisher.metrics.registry.get_sample_value("slant_topic_backlog_records", {"topic": stack.output})

        step_until(publisher, lambda: status_of(stack) and agrees(stack))
        with frozen(stack.kafka):
            stack.writer.write([("newcomer", END + 60, 1.0), ("u03", END + 60, 1.0), ("u07", END + 60, 1.0)])
            step_until(publisher, lambda: status_of(stack)["as_of"] == END + 60)
            slant("forget", "u07", "--archive", stack.folder, *stack.redis_flags)
            assert expire(stack.namespace, 1e6) == 1
            step_until(publisher, lambda: publisher._components.forecasts_topic._fault)
            step_until(publisher, lambda: not stack.redis.exists(stack.keys.forecast("long gone")))
            assert backlog() >= 3
        step_until(publisher, lambda: not backlog() and agrees(stack))
    latest = dict(records_of(stack))
    assert latest["newcomer"] and latest["u07"] is latest["long gone"] is None


@pytest.mark.slow
def test_the_next_publisher_sends_what_a_killed_one_had_not(slant, stack):
    slant("publish", "--once", *stack.redis_flags, *stack.flags)
    stack.writer.write([("newcomer", END + 60, 1.0)])
    cut_off = stack.start("publish", *stack.flags, "--kafka", f"127.0.0.1:{free_port()}")
    eventually(lambda: stack.redis.exists(stack.keys.forecast("newcomer")))
    cut_off.process.kill()
    slant("forget", "u07", "--archive", stack.folder, *stack.redis_flags)
    assert not agrees(stack)
    with closing(stack.publisher(forecasts_topic=stack.output, stale_after=3600)) as publisher:
        step_until(publisher, lambda: agrees(stack))


def test_one_round_fails_if_the_topic_is_away_and_never_writes_to_that_of_the_messages(slant, stack, monkeypatch):
    monkeypatch.setattr(compacted_topic, "_ANSWER_SECONDS", 0.2)
    publish = ["publish", "--once", *stack.redis_flags, *stack.flags]
    assert "holds the messages" in slant(*publish, "--forecasts-topic", stack.topic, code=2).err
    assert not stack.published()
    assert "lacks the latest records" in slant(*publish, "--kafka", f"127.0.0.1:{free_port()}", code=1).err
    assert len(stack.published()) == 30


@pytest.mark.slow
def test_without_a_topic_a_publisher_loads_no_kafka_client():
    program = "import sys, streamer.publish.publisher; sys.exit('confluent_kafka' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
