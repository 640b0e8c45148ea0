"""One of three brokers is lost. It leads one partition, which has no other replica."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewTopic

from streamer.errors import UnavailableError
from streamer.kafka.group import committed
from streamer.kafka.topics import Topic
from tests.support import reference
from tests.support.brokers import apache_kafka_available, three_brokers
from tests.support.data import community
from tests.support.stack import Stack, encode, eventually

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not apache_kafka_available(), reason="needs Java and Maven")]

ROWS = reference.rows_of(community(days=4)[2])


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    with three_brokers(tmp_path_factory.mktemp("brokers"), **{"offset.metadata.max.bytes": 1024}) as nodes:
        eventually(lambda: len(nodes[0].admin.list_topics(timeout=10).brokers) == 3)
        yield nodes


@pytest.fixture
def stack(brokers, valkey, tmp_path):
    """Partition n is on broker n + 1."""
    admin = brokers[0].admin
    with closing(Stack(brokers[0], valkey.connection_url, tmp_path)) as stack:
        admin.create_topics([NewTopic(stack.topic, 3, replica_assignment=[[1], [2], [3]])])[stack.topic].result()
        eventually(lambda: is_served(stack))
        yield stack


def is_served(stack):
    """A new client is asked, since an old one may remember a broker as lost."""
    with suppress(UnavailableError):
        return Topic(stack.settings()).look()


@contextmanager
def cut_off(broker):
    broker.wire.cut = True
    try:
        yield
    finally:
        broker.wire.cut = False


def status_naming(stack, words):
    publisher = stack.publisher(stale_after=2.0)
    return eventually(lambda: words in ((status := publisher.publish()).cause or "") and status)


def test_a_rebuild_and_a_refit_wait_for_an_unreachable_broker(brokers, stack, monkeypatch, caplog):
    stack.send(ROWS[:250])
    with ThreadPoolExecutor() as background:
        with cut_off(brokers[2]):
            with monkeypatch.context() as patch, pytest.raises(UnavailableError, match=r"partition 2 .* broker 3"):
                patch.setattr("streamer.kafka.reading._PATIENCE", 0)
                stack.rebuild()
            assert stack.namespace.layout() is None
            rebuilt = background.submit(stack.rebuild)
            eventually(lambda: "waiting: partition 2" in caplog.text or rebuilt.done())
        assert rebuilt.result() == 250
        stack.assert_state_is(ROWS[:250])
        stack.send(ROWS[250:400])
        caplog.clear()
        with cut_off(brokers[2]):
            archived = background.submit(stack.archive)
            eventually(lambda: "waiting: partition 2" in caplog.text or archived.done())
        assert archived.result() == sorted(ROWS[:400])


def test_a_consumer_that_starts_without_a_broker_reads_the_other_partitions(brokers, stack):
    stack.send(ROWS[:90])
    stack.consume()
    stack.send(ROWS[90:300])
    with cut_off(brokers[2]):
        consumer = stack.start("consume", "--until-caught-up", "--log-format", "json")
        eventually(lambda: stack.applied() == 230 or consumer.process.poll() is not None)
        assert consumer.process.poll() is None, consumer.output
        assert status_naming(stack, "broker 3").cause.startswith("partition 2 ")
    assert consumer.process.wait(60) == 0
    stack.assert_state_is(ROWS[:300])
    lines = [json.loads(line) for line in consumer.output.splitlines()]
    assert {line["partition"] for line in lines if "the other partitions go on" in line["message"]} == {2}


def test_a_partition_without_a_leader_holds_up_no_other(brokers, stack):
    stack.send(ROWS[:90])
    consumer = stack.start("consume")
    eventually(lambda: stack.applied() == 90)
    brokers[1].stop()
    try:
        consumer.wait_for("partition 1 .* has no leader|waiting: ")
        stack.send(ROWS[90:150], partition=0)
        stack.send(ROWS[150:200], partition=2)
        eventually(lambda: stack.applied() == 200, 30)
        status = status_naming(stack, "no leader")
        assert status.state != "current" and status.cause.startswith("partition 1 ")
        publisher = stack.publisher(stale_after=2.0)
        eventually(lambda: publisher.publish().late_partitions == [1])
    finally:
        brokers[1].start()
    stack.send(ROWS[200:300])
    eventually(lambda: stack.applied() == 300)
    eventually(lambda: (status := publisher.publish()).state == "current" and status.cause is None)
    stack.assert_state_is(ROWS[:300])
    consumer.stop()


def test_a_broker_that_hangs_holds_up_no_other(brokers, stack):
    stack.send(ROWS[:90])
    consumer = stack.start("consume")
    eventually(lambda: stack.applied() == 90)
    brokers[2].process.send_signal(signal.SIGSTOP)
    try:
        consumer.wait_for("partition 2 .* is unavailable|waiting: ")
        with closing(Producer({"bootstrap.servers": brokers[0].address})) as producer:
            for row in ROWS[90:150]:
                producer.produce(stack.topic, encode(*row), partition=0)
            assert producer.flush(30) == 0
        eventually(lambda: stack.applied() == 150, 30)
    finally:
        brokers[2].process.send_signal(signal.SIGCONT)
    eventually(lambda: is_served(stack))
    stack.assert_state_is(ROWS[:150])


@pytest.mark.parametrize("brief", [False, True])
def test_the_group_gets_its_offsets_though_the_brokers_take_little_metadata(stack, brief):
    users = [*{row[0] for row in ROWS}, *(f"{n * 7919**3:x}" for n in range(150))]
    stack.send(ROWS[:90])
    consumer = stack.start("consume", "--only", f"user={','.join(users)}", *["--until-caught-up"] * brief)
    eventually(lambda: stack.applied() == 90)
    eventually(lambda: [place.offset for place in committed(stack.settings(), range(3)).values()] == [30] * 3, 20)
    assert consumer.output.count("raise the brokers' offset.metadata.max.bytes") == 1
