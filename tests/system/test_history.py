"""Kafka's history can change. Each change stops the service or shows in the status, with the cause and the way out."""

import json
from contextlib import closing, suppress

import pytest
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import NewTopic

from streamer import ServiceError
from tests.support import reference
from tests.support.brokers import three_brokers
from tests.support.data import community
from tests.support.stack import Stack, encode, eventually

ROWS = reference.rows_of(community(days=4)[2])


@pytest.mark.slow
@pytest.mark.long
def test_an_unclean_election_stops_every_reader_whether_it_was_running_or_not(apache_kafka, valkey, tmp_path):
    with (
        three_brokers(tmp_path) as (first, leader, follower),
        closing(Stack(first, valkey.connection_url, tmp_path)) as running,
        closing(Stack(first, valkey.connection_url, tmp_path, "resting")) as resting,
    ):
        name = resting.topic = running.topic
        topic = NewTopic(name, 1, replica_assignment=[[2, 3]], config={"unclean.leader.election.enable": "true"})
        eventually(lambda: len(first.admin.list_topics(timeout=10).brokers) == 3)
        first.admin.create_topics([topic])[name].result()

        def await_replicas(*nodes):
            def partition():
                with suppress(KafkaException):  # the request may have gone to the broker that was just killed
                    return first.admin.list_topics(name, timeout=10).topics[name].partitions.get(0)

            eventually(lambda: (found := partition()) and (found.leader, found.isrs) == (nodes[0], list(nodes)), 120)

        await_replicas(2, 3)
        running.send(ROWS[:100])
        consumer = running.start("consume")
        eventually(lambda: running.applied() == 100)
        running.archive()
        follower.stop()
        await_replicas(2)
        running.send(ROWS[100:200])
        eventually(lambda: running.applied() == 200)
        resting.consume()
        resting.archive()
        leader.stop()
        follower.start()
        await_replicas(3)
        # With the timestamps of the lost records, only the leader epoch tells the new ones from them.
        lost_at = resting.namespace.redis.hget(resting.keys.state(0), b"\xffprogress")
        stamp = json.loads(lost_at)["last"]["timestamp"]
        with closing(Producer({"bootstrap.servers": first.address, "log_level": 0})) as producer:
            for row in ROWS[200:350]:
                producer.produce(name, encode(*row), timestamp=stamp)
            assert producer.flush(60) == 0

        assert consumer.process.wait(120) == 1 and "unclean leader election" in consumer.output.splitlines()[-1]
        for stack in (running, resting):
            with pytest.raises(ServiceError, match=r"offset 199 .* unclean leader election.* new --namespace"):
                stack.consume()
            stack.assert_state_is(ROWS[:200])
            status = stack.publisher().publish()
            assert status.state == "stalled" and "unclean leader election" in status.cause
        with pytest.raises(ServiceError, match=r"the archive .* unclean leader election"):
            resting.rebuild(skip_expired=True)
        running.rebuild(skip_expired=True)  # its archive ends before the change
        running.consume()
        running.assert_state_is(ROWS[:100] + ROWS[200:350])
        assert running.publisher().publish().state == "current"


@pytest.mark.slow
def test_a_compacted_topic_is_warned_of_and_never_silently_stands_in_for_the_state(apache_kafka, bare_stack, caplog):
    stack = bare_stack
    eager = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    apache_kafka.create_topic(stack.topic, 1, **eager)
    rows = [(f"u{n % 10}", *ROWS[n][1:]) for n in range(1001)]
    with closing(Producer({"bootstrap.servers": apache_kafka.address, "linger.ms": 10_000})) as producer:

        def send(some):
            for row in some:
                producer.produce(stack.topic, encode(*row), row[0])
            assert producer.flush(30) == 0

        producer.list_topics(stack.topic, timeout=20)
        send(rows[:1000])  # as one batch, and so into the active segment, which is never compacted
        stack.consume()
        assert "is compacted" in caplog.text
        assert stack.archive() == sorted(rows[:1000])
        send(rows[1000:])
    stack.consume()

    def first_offset():
        with closing(Consumer({"bootstrap.servers": apache_kafka.address, "group.id": "test"})) as reader:
            reader.assign([TopicPartition(stack.topic, 0, 0)])
            return eventually(lambda: reader.poll(0.2)).offset()

    eventually(lambda: first_offset() == 990)
    stack.redis.flushall()
    with pytest.raises(ServiceError, match=r"compacted: 990 of .*`slant rebuild --keep-subjects`"):
        stack.consume()
    status = stack.publisher().publish()
    assert (status.state, status.messages) == ("stalled", 0) and "compacted" in status.cause
    with pytest.raises(ServiceError, match="compacted: 990 of"):
        stack.rebuild(archive=stack.folder / "elsewhere")
    stack.rebuild()
    stack.consume()
    stack.assert_state_is(rows)
    assert stack.publisher().publish().cause is None

    stack.redis.flushall()
    stack.consume(group="never-seen")  # nothing tells it that there was more
    assert "may lack up to 990 messages" in stack.publisher().publish().cause


@pytest.mark.slow
def test_an_open_transaction_shows_as_behind_with_its_cause(apache_kafka, stack):
    stack.send(ROWS[:10], partition=0)
    stack.consume()
    producer = Producer({"bootstrap.servers": apache_kafka.address, "transactional.id": stack.topic, "log_level": 0})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(stack.topic, encode(*ROWS[10]), partition=0)
    producer.flush()
    stack.send(ROWS[11:511], partition=0)
    assert stack.consume().applied == 0  # it ends, though it cannot catch up
    consumer = stack.start("consume")
    publisher = stack.publisher(stale_after=2)
    status = eventually(lambda: (found := publisher.publish()).state == "behind" and found.cause and found)
    assert status.lag_messages == 501 and f"transaction is open at offset 10 of {stack.topic}[0]" in status.cause
    producer.commit_transaction(30)
    status = eventually(lambda: (found := publisher.publish()).state == "current" and found)
    assert (status.cause, status.messages) == (None, 511)
    consumer.stop()
