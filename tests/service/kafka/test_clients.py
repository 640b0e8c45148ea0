"""An operator's Kafka options, beside the service's own."""

import pytest

from tests.support import reference
from tests.support.data import community
from tests.support.stack import eventually

ROWS = reference.rows_of(community(days=1)[2])


@pytest.mark.slow
def test_two_consumers_share_a_topic_by_the_consumer_group_protocol(apache_kafka, stack):
    protocol = ["-X", "group.protocol=consumer"]
    stack.send(ROWS[:300])
    consumers = [stack.start("consume", *protocol) for _ in range(2)]
    eventually(lambda: [each.metrics()["slant_consumer_partitions"] for each in consumers] == [2, 2])
    group = f"slant-{stack.name}"
    assert apache_kafka.admin.describe_consumer_groups([group])[group].result().type.name == "CONSUMER"
    stack.send(ROWS[300:600])
    consumers[0].stop()
    stack.send(ROWS[600:])
    eventually(lambda: stack.applied() == len(ROWS))
    stack.assert_state_is(ROWS)
    consumers[1].stop()
    refitter = stack.refitter(kafka_option={"group.protocol": "consumer"})
    refitter.archive()
    assert refitter.archived == len(ROWS)


def test_the_largest_batch_works_and_a_larger_is_refused(slant, stack):
    stack.send(ROWS)
    consume = ["consume", "--until-caught-up", *stack.kafka_flags, *stack.redis_flags, "--batch-size"]
    (line,) = slant(*consume, 1_000_001, code=2).err.splitlines()
    assert "--batch-size" in line and "at most 1,000,000" in line
    slant(*consume, 1_000_000)
    stack.assert_state_is(ROWS)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "plain"), [({}, False), ({"compression.type": "none"}, True)])
def test_dead_letters_can_be_sent_without_compression(apache_kafka, stack, options, plain):
    value = b"broken " * 500
    stack.produce([value])
    stack.consume(kafka_option=options)
    assert stack.dead_letters(1)[0]["value"] == value
    segments = (apache_kafka.folder / "data").glob(f"{stack.topic}.dead-letter-*/*.log")
    assert any(value in segment.read_bytes() for segment in segments) == plain
