"""A consumer that has to load its partitions again while Kafka is away goes on once Kafka is back."""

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
