"""A consumer waits quietly while Kafka is away, and goes on once it is back."""

import re
import threading
from contextlib import closing

import pytest

from streamer.consume.consumer import Consumer
from streamer.errors import UnavailableError
from streamer.kafka.topics import Topic
from tests.support import reference
from tests.support.data import community
from tests.support.stack import eventually, try_step

ROWS = reference.rows_of(community(days=4)[2])


@pytest.mark.slow
def test_the_broker_dies_between_a_poll_and_its_write(apache_kafka, stack, monkeypatch):
    check_still = Topic.check_still

    def kill_then_check(topic, topic_id):
        apache_kafka.stop()
        check_still(topic, topic_id)

    with closing(Consumer(stack.settings(), threading.Event())) as consumer:
        eventually(lambda: try_step(consumer) or consumer.caught_up())
        stack.send(ROWS[:500])
        try:
            with monkeypatch.context() as patch, pytest.raises(UnavailableError):
                patch.setattr(Topic, "check_still", kill_then_check)
                eventually(lambda: consumer.step() and False)
            with pytest.raises(UnavailableError, match="Kafka"):
                consumer.step()
        finally:
            apache_kafka.stop()
            apache_kafka.start()
        stack.send(ROWS[500:])
        eventually(lambda: try_step(consumer) or stack.applied() >= len(ROWS), 120)
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_the_clients_complaints_are_counted_instead_of_logged(apache_kafka, stack):
    stack.send(ROWS[:10])
    consumer = stack.start("consume")
    eventually(lambda: stack.applied() == 10)
    apache_kafka.stop()
    try:
        eventually(lambda: consumer.output.count(" ERROR ") > 3 or "complaints" in consumer.output)
        errors = [line for line in consumer.output.splitlines() if " ERROR " in line]
    finally:
        apache_kafka.start()
    assert len(errors) <= 3, consumer.output
    assert re.search(r"\d+ more complaints .* the last: .*127\.0\.0\.1", errors[-1])
