"""No message of a topic that was created again is taken for one of the old, however soon it comes."""

import threading
from contextlib import closing

import pytest
from confluent_kafka import Producer

from streamer import ServiceError
from streamer.archive.archiver import Archiver
from streamer.consume.consumer import Consumer
from streamer.errors import UnavailableError
from streamer.kafka.topics import Topic
from tests.support import reference
from tests.support.data import community
from tests.support.stack import encode, eventually, try_step

pytestmark = pytest.mark.slow

ROWS = reference.rows_of(community(days=4)[2])


def replace_topic(kafka, topic, rows):
    kafka.admin.delete_topics([topic])[topic].result()
    kafka.create_topic(topic)
    producer = Producer({"bootstrap.servers": kafka.address})
    for number, row in enumerate(rows):
        producer.produce(topic, encode(*row), partition=number % 4)
    assert producer.flush(30) == 0


def test_a_recreated_topic_stops_the_consumer(apache_kafka, stack):
    stack.send(ROWS[:10])
    consumer = stack.start("consume")
    eventually(lambda: stack.applied() == 10)
    replace_topic(apache_kafka, stack.topic, ROWS[10:100])
    assert consumer.process.wait(60) == 1 and "deleted and created again" in consumer.output
    with pytest.raises(ServiceError, match="deleted and created again"):
        stack.consume()
    stack.assert_state_is(ROWS[:10])


def test_the_consumer_applies_nothing_before_its_watcher_notices(apache_kafka, stack, monkeypatch):
    monkeypatch.setattr(Topic, "_watch", lambda _: None)
    with closing(Consumer(stack.settings(), threading.Event())) as consumer:
        eventually(lambda: try_step(consumer) or consumer.caught_up())
        replace_topic(apache_kafka, stack.topic, ROWS[:100])
        with pytest.raises(ServiceError, match=r"deleted and created again.*new --namespace"):
            eventually(lambda: try_step(consumer))
    assert stack.applied() == 0


def test_the_archive_takes_nothing_from_a_topic_replaced_while_it_reads(apache_kafka, stack):
    stack.send(ROWS[:10])
    stack.consume()
    replacements = [ROWS[10:100]]

    def replace_once():
        if replacements:
            replace_topic(apache_kafka, stack.topic, replacements.pop())

    archiver = Archiver(stack.settings(), threading.Event(), replace_once)
    with pytest.raises(UnavailableError, match="deleted and created again"):
        archiver.catch_up()
    assert archiver.archive.mark() is None
