"""After each fault the state equals one clean pass, or the service stops and says why."""

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from streamer import ServiceError
from tests.support import reference
from tests.support.data import community
from tests.support.stack import encode, eventually

ROWS = reference.rows_of(community(days=4)[2])


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["emptied", "older snapshot", "one key deleted", "scripts flushed"])
def test_redis_going_back_in_time_is_noticed_on_a_silent_topic(stack, fault):
    consumer = stack.start("consume")
    key = stack.keys.state(1)
    stack.send(ROWS[:500])
    eventually(lambda: stack.applied() == 500)
    snapshot = stack.redis.dump(key)
    stack.send(ROWS[500:])
    eventually(lambda: stack.applied() == len(ROWS))
    {
        "emptied": stack.redis.flushall,
        "older snapshot": lambda: stack.redis.restore(key, 0, snapshot, replace=True),
        "one key deleted": lambda: stack.redis.delete(key),
        "scripts flushed": lambda: (stack.redis.script_flush(), stack.redis.delete(key)),
    }[fault]()
    eventually(lambda: stack.applied() == len(ROWS))
    consumer.stop()
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_a_full_redis_pauses_the_consumer_and_nothing_is_rejected(stack):
    consumer = stack.start("consume")
    consumer.wait_for("consuming partitions")
    stack.redis.config_set("maxmemory", 1)
    stack.send(ROWS)
    consumer.wait_for("waiting: Redis")
    stack.redis.config_set("maxmemory", 0)
    eventually(lambda: stack.applied() == len(ROWS))
    assert consumer.metrics()['slant_messages_total{outcome="rejected"}'] == 0
    consumer.stop()
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_a_flood_of_rejects_does_not_flood_the_log(stack):
    consumer = stack.start("consume", "--batch-size", "20")
    stack.produce([b"broken"] * 2000)
    eventually(lambda: consumer.metrics()['slant_messages_total{outcome="rejected"}'] == 2000)
    assert len(stack.dead_letters(2000)) == 2000 and 1 <= consumer.output.count("not valid JSON") <= 6


@pytest.mark.slow
def test_a_missing_topic_is_awaited_and_added_partitions_are_read(apache_kafka, bare_stack):
    stack = bare_stack
    consumer = stack.start("consume", "-X", "topic.metadata.refresh.interval.ms=300")
    consumer.wait_for("does not exist")
    apache_kafka.create_topic(stack.topic, 1)
    stack.send(ROWS[:100])
    eventually(lambda: stack.applied() == 100)
    apache_kafka.admin.create_partitions([NewPartitions(stack.topic, 3)])[stack.topic].result()
    eventually(lambda: stack.namespace.layout().partitions == 3)
    stack.send(ROWS[100:])
    eventually(lambda: stack.applied() == len(ROWS))
    consumer.stop()
    stack.assert_state_is(ROWS)


def test_expired_offsets_stop_the_consumer_until_the_operator_accepts_the_gap(apache_kafka, stack):
    stack.send(ROWS[:10], partition=0)
    stack.consume()
    stack.send(ROWS[10:30], partition=0)
    for deletion in apache_kafka.admin.delete_records([TopicPartition(stack.topic, 0, 25)]).values():
        deletion.result()
    with pytest.raises(ServiceError, match=r"offsets 10 to 24 .* --skip-expired"):
        stack.consume()
    stack.consume(skip_expired=True)
    stack.assert_state_is(ROWS[:10] + ROWS[25:30])
    stack.redis.flushall()
    with pytest.raises(ServiceError, match="offsets 0 to 24"):
        stack.consume()


def test_aborted_transactions_are_skipped_and_lag_reaches_zero(apache_kafka, stack):
    producer = Producer({"bootstrap.servers": apache_kafka.address, "transactional.id": stack.topic, "log_level": 0})
    producer.init_transactions(30)
    for rows, finish in ((ROWS[:50], producer.commit_transaction), (ROWS[50:99], producer.abort_transaction)):
        producer.begin_transaction()
        for row in rows:
            producer.produce(stack.topic, encode(*row), row[0])
        producer.flush()
        finish(30)
    eventually(lambda: stack.consume() and stack.applied() == 50)
    status = stack.publisher().publish()
    assert (status.state, status.lag_messages) == ("current", 0)
    stack.assert_state_is(ROWS[:50])


@pytest.mark.slow
def test_an_unavailable_dead_letter_topic_holds_the_offset_back(apache_kafka, stack):
    letters = f"{stack.topic}.dead-letter"
    apache_kafka.create_topic(letters, 1, **{"cleanup.policy": "compact"})  # refuses records without a key
    stack.produce([b"broken", encode(*ROWS[0])], partition=0)
    consumer = stack.start("consume")
    consumer.wait_for("dead-letter topic .* is unavailable")
    assert stack.applied() == 0
    change = ConfigEntry("cleanup.policy", "delete", incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", letters, incremental_configs=[change])
    apache_kafka.admin.incremental_alter_configs([resource])[resource].result()
    eventually(lambda: stack.applied() == 1)
    assert stack.dead_letters(1)[0]["value"] == b"broken"
    consumer.stop()


@pytest.mark.slow
def test_a_group_that_refuses_the_consumer_leaves_it_unready(apache_kafka, stack):
    consumer = stack.start("consume", "-X", "session.timeout.ms=500", "-X", "heartbeat.interval.ms=100")
    consumer.wait_for("waiting: Kafka: .*session timeout")
    seen = []
    eventually(
        lambda: (
            seen.append(consumer.probe("/readyz")[0]) or consumer.metrics()['slant_retries_total{role="consume"}'] > 4
        )
    )
    assert set(seen) == {503}
    consumer.stop()
