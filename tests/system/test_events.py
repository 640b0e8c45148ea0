"""One stream through real Kafka, with a backfill, kills and slow rounds, gives the events of its file."""

import json
import signal
import socket
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest
from confluent_kafka import Consumer, TopicPartition

from slant_core import Event, save_model
from streamer.store.state.message_feed import MOST_PER_WRITE
from tests.support.crowds import DAY, HOUR
from tests.support.data import write_csv
from tests.support.stack import eventually
from tests.support.towns import NOON, TODAY, Stage, assert_same_events, calm_town, rows_of

SUBJECTS = ("--subject-field", "about")
CONSUME = (*SUBJECTS, "--batch-size", MOST_PER_WRITE)  # so that no write is sampled


def latest_in_topic(stack, topic, count):
    """By key, once so many have arrived."""
    found = {}

    def are_closed():
        found.update((record.key().decode(), json.loads(record.value())) for record in consumer.consume(1000, 0.3))
        return sum(each["state"] == "closed" for each in found.values()) >= count

    with closing(Consumer({"bootstrap.servers": stack.kafka.address, "group.id": "test"})) as consumer:
        # The publisher creates the topic in the background.
        partitions = eventually(lambda: consumer.list_topics(topic, timeout=10).topics[topic].partitions)
        consumer.assign([TopicPartition(topic, number, 0) for number in partitions])
        eventually(are_closed)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))])
def test_the_service_gives_the_closed_events_that_a_scan_finds_in_the_file(slant, stack, apache_kafka, tmp_path, seed):
    random = np.random.default_rng(seed)
    calm, model = calm_town()
    stage = Stage(calm[calm.time > TODAY - 2 * DAY], seed)
    stage.change("trams", NOON - 2.5 * HOUR, -1.5, 4 * HOUR)
    stage.brigade("taxes", NOON + 2 * HOUR, 50, 0.9, 2 * HOUR)
    stage.turnout("parks", NOON + 4 * HOUR, 1, 2 * HOUR)
    messages = stage.messages()
    rows = rows_of(messages)
    history = len(messages.before(TODAY))
    file = write_csv(tmp_path / "m.csv", "user,time,sentiment,about", [(*row[:3], row[3][0]) for row in rows])
    save_model(model, tmp_path / "m.slant")
    scanned = slant(
        "scan", file, "--model", tmp_path / "m.slant", *SUBJECTS, "--warm-up", history / len(rows), "--json"
    )
    expected = msgspec.convert(scanned.records, list[Event])
    assert len(expected) >= 6 and {each.state for each in expected} == {"closed"}

    def send(start, end):
        stack.send_about([row for row in rows if NOON + start * HOUR <= row[1] < NOON + end * HOUR])

    def wait_for_window(hours):
        eventually(lambda: stack.client.windows(since=NOON + hours * HOUR), 90)

    def start_publisher():
        topic = ("--kafka", stack.kafka.address, "--events-topic", f"{stack.topic}-events")
        return stack.start("publish", "--clock", "stream", "--lateness", "0s", *topic)

    is_backfill = np.isin(np.arange(history), random.choice(history, 1500, replace=False))
    stack.activate(model)
    consumer = stack.start("consume", *CONSUME)
    publisher = start_publisher()
    stack.send_about([rows[row] for row in np.flatnonzero(~is_backfill)])
    eventually(lambda: json.loads(stack.redis.get(stack.keys.status) or "{}").get("messages") == history - 1500, 90)
    send(-12, -9.5)
    wait_for_window(-11)
    stack.send_about([rows[row] for row in np.flatnonzero(is_backfill)])
    send(-9.5, -0.5)
    wait_for_window(-2)

    publisher.process.kill()  # in the middle of an event
    publisher = start_publisher()
    send(-0.5, 1.2)
    wait_for_window(0)
    standby = start_publisher()
    standby.wait_for("standing by")
    send(1.2, 2.4)
    publisher.process.kill()
    publisher = standby
    wait_for_window(1)

    publisher.process.send_signal(signal.SIGSTOP)  # so that one round spans many windows
    send(2.4, 5)
    time.sleep(random.uniform(0, 0.1))
    consumer.process.kill()
    send(5, 8)
    stack.start("consume", *CONSUME)
    publisher.process.send_signal(signal.SIGCONT)
    send(8, 24)
    wait_for_window(12)

    assert_same_events(stack.client.events(since=TODAY), expected)  # the scan does not judge its warm-up
    entries = [json.loads(fields[b"event"]) for _, fields in stack.redis.xrange(stack.keys.events)]
    closed = sorted((each for each in entries if each["state"] == "closed"), key=lambda each: each["id"])
    assert [each["id"] for each in closed] == sorted(each.id for each in stack.client.events())
    assert latest_in_topic(stack, f"{stack.topic}-events", len(closed)) == {each["id"]: each for each in closed}


@pytest.mark.slow
def test_while_the_events_topic_is_away_publishing_goes_on_and_the_events_arrive_later(stack, apache_kafka):
    calm, model = calm_town()
    stage = Stage(calm[(calm.time > TODAY) & (calm.time < NOON + 2.5 * HOUR)])
    stage.change("trams", NOON, -2)
    stack.activate(model)
    stack.send_about(rows_of(stage.messages()))
    stack.consume(subject_field="about", batch_size=MOST_PER_WRITE)
    topic = f"{stack.topic}-events"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with closing(stack.publisher(events_topic=topic, kafka=f"127.0.0.1:{deaf.getsockname()[1]}")) as publisher:
            assert publisher.publish().state == "current"
    stored = msgspec.to_builtins(stack.client.events())
    assert {each["subject"] for each in stored} == {"trams", None}
    with closing(stack.publisher(events_topic=topic)) as publisher:
        publisher.publish()
        assert latest_in_topic(stack, topic, 2) == {each["id"]: each for each in stored}
