"""Whether a record counts, and with what values, is decided once."""

import json
import threading
import time
from contextlib import closing
from http import HTTPStatus

import pytest

from streamer.consume.consumer import Consumer
from streamer.errors import UnavailableError
from streamer.runtime.web import reply, serving
from tests.support import reference
from tests.support.data import START, community
from tests.support.raw_kafka import produce_with_header
from tests.support.stack import encode, eventually

ROWS = reference.rows_of(community()[2])
LABELS = {"negative": -1.0}
WORDS = [encode(f"w{n}", START + n, "negative") for n in range(10)]
SCORED = [(f"w{n}", START + n, -1.0) for n in range(10)]


def reject_then_produce_again(stack):
    stack.send(ROWS[:100])
    stack.produce(WORDS)
    stack.consume()
    stack.produce(WORDS)
    stack.consume(labels=LABELS)
    return ROWS[:100] + SCORED


@pytest.mark.slow
@pytest.mark.parametrize("told", [{}, {"labels": LABELS}, {"labels": {"negative": -5.0}, "user_field": "who"}])
def test_rejects_that_are_produced_again_count_once_whatever_the_archive_is_told(stack, told):
    stack.assert_everywhere(reject_then_produce_again(stack), **told)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["consumer", "rebuild"])
def test_verdicts_outlast_redis_with_no_archive(stack, first):
    rows = reject_then_produce_again(stack)
    stack.redis.flushall()
    if first == "rebuild":
        stack.rebuild(labels=LABELS)
    stack.consume(labels=LABELS)
    stack.assert_everywhere(rows)


@pytest.mark.slow
def test_a_state_that_was_judged_anew_says_so_until_a_rebuild(stack, caplog):
    rows = reject_then_produce_again(stack)
    stack.archive()
    stack.redis.flushall()
    stack.consume(labels=LABELS, group="never-seen")
    assert stack.applied() == 120
    assert stack.archive() == sorted(rows) and "`slant rebuild --keep-subjects` mends it" in caplog.text
    stack.consume(labels=LABELS)
    status = stack.publisher().publish()
    assert status.state == "behind" and "slant rebuild" in status.cause
    stack.rebuild()
    stack.consume(labels=LABELS)
    stack.assert_state_is(rows)
    assert stack.publisher().publish().state == "current"


@pytest.mark.slow
@pytest.mark.parametrize("first", ["consumer", "archive"])
def test_a_producer_whose_clock_is_ahead_gets_one_verdict(stack, monkeypatch, first):
    ahead = time.time() + 3600
    stack.produce([encode("early", ahead, 1)], partition=0, timestamp=int(ahead * 1000))
    stack.send(ROWS[:20])
    stack.consume() if first == "consumer" else stack.archive()
    monkeypatch.setattr("streamer.clock.Clock.time", lambda _: time.time() + 3601)  # for every role
    stack.consume()
    stack.assert_everywhere(ROWS[:20])
    assert "too far ahead" in stack.dead_letters(1)[0]["reason"]
    stack.redis.flushall()
    stack.consume()
    stack.assert_state_is(ROWS[:20])


@pytest.mark.slow
def test_a_consumer_keeps_to_what_the_archive_decided_first(stack):
    stack.send(ROWS[:100])
    stack.produce(WORDS)
    stack.archive(labels=LABELS)
    stack.produce(WORDS)
    stack.consume()
    stack.assert_everywhere(ROWS[:100] + SCORED)
    assert len(stack.dead_letters(10)) == 10


def test_rejects_that_a_rebuild_passed_still_get_their_dead_letters(stack):
    stack.send(ROWS[:100])
    stack.produce(WORDS)
    stack.rebuild()
    for _ in range(2):
        stack.consume(labels=LABELS)
    assert sorted(letter["value"] for letter in stack.dead_letters(10)) == WORDS
    stack.assert_state_is(ROWS[:100])


@pytest.mark.slow
def test_ahead_of_a_stopped_consumer_the_archive_reads_by_its_rules_amended_by_what_it_is_told(stack):
    stack.consume(user_field="@key")
    stack.produce([b'{"time": 5, "sentiment": 1}'], key="a")
    assert stack.archive() == [("a", 5, 1)]
    stack.produce([b'{"time": 6, "sentiment": "negative"}'], key="b")
    stack.archive(labels=LABELS)
    stack.consume(user_field="@key")
    stack.assert_everywhere([("a", 5, 1), ("b", 6, -1)])


def test_ahead_of_a_running_consumer_the_archive_reads_by_its_rules_alone(stack):
    with closing(Consumer(stack.settings(labels=LABELS), threading.Event())) as consumer:
        eventually(lambda: consumer.step() or stack.redis.exists(stack.keys.state(0)))
        stack.produce(WORDS, partition=0)
        archived = []
        archiving = threading.Thread(target=lambda: archived.extend(stack.archive(labels={"negative": -5.0})))
        archiving.start()
        eventually(lambda: consumer.report() or not archiving.is_alive())  # alive, but reading nothing
        eventually(lambda: consumer.step() or consumer.applied == 10)
    assert archived == SCORED
    stack.assert_state_is(SCORED)


def test_an_archive_that_knows_nothing_leaves_a_topic_that_it_cannot_read_to_the_consumer(stack, caplog):
    stack.produce(WORDS)
    assert stack.archive() == [] and "left until a consumer has started" in caplog.text
    stack.consume(labels=LABELS)
    stack.assert_everywhere(SCORED)


def test_a_late_message_from_before_since_counts_nowhere(stack):
    since = ROWS[50][1]
    stack.send(ROWS[:100])
    stack.rebuild(since)
    stack.send([("late", since - 1, 1.0), *ROWS[100:120]])
    consumer = stack.consume()
    assert consumer.metrics.registry.get_sample_value("slant_messages_total", {"outcome": "filtered"}) == 1
    stack.assert_everywhere(ROWS[50:120])
    stack.redis.flushall()
    stack.consume()
    stack.assert_state_is(ROWS[50:120])


def test_odd_headers_stop_nothing(apache_kafka, stack):
    for value in (encode("a", 5, 1), b"broken"):
        produce_with_header(apache_kafka.address, stack.topic, value, b"\xff")
    stack.produce([encode(*ROWS[0]), b"broken"], headers=[("slant-retry-of", b"soon"), ("empty", None)])
    stack.consume()
    stack.assert_everywhere([ROWS[0], ("a", 5, 1)])


@pytest.mark.slow
def test_a_registry_that_answers_429_keeps_every_step_failing_until_a_batch_commits(stack):
    answers = [(HTTPStatus.TOO_MANY_REQUESTS, b'{"error_code": 429, "message": "slow down"}')]

    def registry(request, start):
        return reply(start, *answers[-1], "application/json")

    def fails():
        try:
            consumer.step()
        except UnavailableError as error:
            return "schema registry" in str(error)

    fields = [{"name": "user", "type": "string"}, {"name": "sentiment", "type": "int"}]
    schema = json.dumps({"type": "record", "name": "Post", "fields": fields})
    avro_of_a = b"\2a\2"
    stack.send(ROWS[:1], partition=0)
    stack.consume()
    stack.produce([b"\0\0\0\0\1" + avro_of_a, encode(*ROWS[1])], partition=0)
    with serving(registry, "the registry", ("127.0.0.1", 0)) as url:
        with closing(Consumer(stack.settings(schema_registry=url), threading.Event())) as consumer:
            eventually(fails)
            assert all(fails() for _ in range(15))  # so the work loop backs off, and stays unready
            answers.append((HTTPStatus.NOT_FOUND, b'{"error_code": 40403, "message": "no schema"}'))
            eventually(lambda: not fails())
            assert consumer.applied == 1
        # The schema turns up later, and the archive is not even told of the registry.
        answers.append((HTTPStatus.OK, json.dumps({"schema": schema}).encode()))
        stack.assert_everywhere(ROWS[:2])
