import itertools
import json
import random
import threading
import time
from concurrent.futures import Future
from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from slant_core import InputError
from streamer.clock import SYSTEM_CLOCK
from streamer.consume import consumer as role
from streamer.consume.partition import OwnedPartition
from streamer.consume.writes import Writes
from streamer.errors import UnavailableError
from streamer.kafka.batches import Decoder
from streamer.kafka.topics import Topic
from streamer.store.keys import SEPARATOR
from streamer.store.state.partitions import Conflict, PartitionProgress, PartitionStore
from tests.support import reference
from tests.support.data import START, community
from tests.support.pages import pages_of
from tests.support.stack import encode, eventually

ROWS = reference.rows_of(community()[2])


def test_a_restart_goes_on_from_the_offsets_in_redis(stack):
    stack.send(ROWS[:700])
    stack.consume(batch_size=64)
    stack.send(ROWS[700:])
    assert stack.consume(group="another").applied == len(ROWS) - 700
    stack.assert_state_is(ROWS)


def test_an_overflowing_cache_changes_nothing(stack, monkeypatch):
    monkeypatch.setattr("streamer.consume.records._CACHED_RECORDS", 5)
    stack.send(ROWS)
    stack.consume(batch_size=50)
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_bad_messages_are_dead_lettered_and_counted_and_the_stream_goes_on(stack):
    bad = {1: b"{broken", 3: encode("a", START, 99), 4: encode("a", time.time() + 3600, 0)}
    stack.produce([encode(*ROWS[0]), bad[1], None, bad[3], bad[4], encode(*ROWS[1])], partition=2)
    consumer = stack.start("consume")
    eventually(lambda: consumer.metrics()['slant_messages_total{outcome="applied"}'] == 2)
    metrics = consumer.metrics()
    assert metrics['slant_messages_total{outcome="rejected"}'] == 3
    assert metrics['slant_messages_total{outcome="tombstone"}'] == 1
    letters = sorted(stack.dead_letters(3), key=lambda letter: letter["offset"])
    assert [(int(each["offset"]), each["partition"], each["value"]) for each in letters] == [
        (offset, "2", value) for offset, value in bad.items()
    ]
    for letter, cause in zip(letters, ["not valid JSON", "outside -10 to 10", "too far ahead"], strict=True):
        assert cause in letter["reason"]
    stack.assert_state_is(ROWS[:2])
    consumer.stop()


def test_a_reject_too_large_for_the_dead_letter_topic_is_cut_and_says_so(apache_kafka, stack):
    apache_kafka.create_topic(f"{stack.topic}.dead-letter", 1, **{"max.message.bytes": "2000"})
    huge = random.Random(0).randbytes(50_000)
    stack.produce([b"small", huge, encode(*ROWS[0])], partition=0)
    stack.consume()
    letters = {letter["offset"]: letter for letter in stack.dead_letters(2)}
    assert letters["0"]["value"] == b"small" and "truncated-from" not in letters["0"]
    assert (letters["1"]["value"], letters["1"]["truncated-from"]) == (huge[:512], "50000")
    stack.assert_state_is(ROWS[:1])


@pytest.mark.slow
def test_sigterm_ends_cleanly_with_offsets_committed_to_kafka(stack):
    stack.send(ROWS, partition=1)
    consumer = stack.start("consume")
    eventually(lambda: stack.applied() == len(ROWS))
    eventually(lambda: consumer.metrics()["slant_consumer_lag_messages"] == 0)
    consumer.stop()
    group = Consumer({"bootstrap.servers": stack.kafka.address, "group.id": f"slant-{stack.name}"})
    assert group.committed([TopicPartition(stack.topic, 1)], 10)[0].offset == len(ROWS)
    group.close()


def test_without_a_time_the_timestamp_of_the_record_counts(stack):
    stack.produce([b'{"user": 7, "sentiment": 0.5}'], timestamp=1_700_000_000_250)
    stack.consume()
    stack.assert_state_is([("7", 1_700_000_000.25, 0.5)])


def test_a_namespace_keeps_its_half_lives_and_its_topic(stack):
    stack.consume(half_lives=(60.0, 600.0))
    stack.consume()
    assert stack.state().half_lives == (60, 600)
    with pytest.raises(InputError, match="keeps the half-lives 1m,10m"):
        stack.consume(half_lives=(60.0,))
    stack.kafka.create_topic(other := f"{stack.topic}-other")
    with pytest.raises(InputError, match="use a new --namespace"):
        stack.consume(topic=other)


@pytest.mark.parametrize("refusals", [3, 10**6])
def test_a_change_of_leader_at_the_start_is_waited_for_briefly(stack, monkeypatch, refusals):
    calls = itertools.count()
    list_offsets = AdminClient.list_offsets

    def between_leaders(admin, wanted, **options):
        if next(calls) >= refusals:
            return list_offsets(admin, wanted, **options)
        (refusal := Future()).set_exception(KafkaException(KafkaError(KafkaError.NOT_LEADER_FOR_PARTITION)))
        return dict.fromkeys(wanted, refusal)

    monkeypatch.setattr(AdminClient, "list_offsets", between_leaders)
    stack.send(ROWS[:5])
    if refusals == 3:
        assert stack.consume().applied == 5
    else:
        monkeypatch.setattr("streamer.kafka.topics._ELECTION_SECONDS", 0.5)
        with pytest.raises(UnavailableError, match=r"partition 0 .* is unavailable: .*also unavailable: 1, 2, 3"):
            Topic(stack.settings()).look()


def test_a_write_lands_only_on_the_expected_offset_and_a_resent_one_is_acknowledged(stack):
    layout = stack.namespace.claim(stack.topic, None, 1, None, None)
    store = PartitionStore(stack.namespace, layout, 0)
    first = PartitionProgress(5, 0, 1.0, 0)
    store.commit(None, first, pages_of({b"a": b"one"}))
    store.commit(None, first, pages_of({b"a": b"one"}))
    for stale in (None, 4, 6):
        with pytest.raises(Conflict):
            store.commit(stale, PartitionProgress(9, 0, 2.0, 0), pages_of({b"a": b"two"}))
        with pytest.raises(Conflict):
            store.fetch(stale, [b"a"])
    assert (store.progress(), store.fetch(5, [b"a", b"b"])) == (first, [b"one", None])


@pytest.mark.slow
def test_a_backlog_of_many_authors_is_stored_in_bounded_writes(stack, monkeypatch):
    sizes = []
    commit = PartitionStore.commit

    def measured(store, expected, progress, pages, *more):
        sizes.append(sum(len(bytes(page.fields).split(SEPARATOR)) for page in pages))
        commit(store, expected, progress, pages, *more)

    monkeypatch.setattr(PartitionStore, "commit", measured)
    rows = [(f"\0þ%{number}", START + number, 0.5) for number in range(12_000)]
    stack.send(rows, partition=0)
    stack.consume()
    stack.assert_state_is(rows)
    assert 1000 < max(sizes) <= 10_001


@pytest.mark.slow
@pytest.mark.parametrize("fault", [Conflict, UnavailableError])
@pytest.mark.parametrize("stage", [(Decoder, "decode"), (OwnedPartition, "apply"), (OwnedPartition, "commit")])
def test_a_fault_between_the_pieces_of_a_batch_loses_nothing(stack, monkeypatch, stage, fault):
    calls = itertools.count(1)
    work = getattr(*stage)

    def faltering(*given):
        if next(calls) in (7, 12, 20):
            raise fault
        return work(*given)

    monkeypatch.setattr(role, "_MESSAGES_PER_WRITE", 30)
    monkeypatch.setattr(*stage, faltering)
    stack.send(ROWS[:900])
    assert stack.consume().applied == 900 and next(calls) > 20
    stack.assert_state_is(ROWS[:900])


@pytest.mark.parametrize("fault", [Conflict, UnavailableError])
def test_nothing_builds_on_a_write_that_fails_during_a_later_poll(stack, monkeypatch, fault):
    calls = itertools.count(1)
    commit = PartitionStore.commit

    def slow_and_faltering(store, expected, progress, pages, *more):
        time.sleep(0.005)
        if pages and next(calls) in (3, 4, 30):
            raise fault
        commit(store, expected, progress, pages, *more)

    monkeypatch.setattr(PartitionStore, "commit", slow_and_faltering)
    stack.send(ROWS[:900])
    assert stack.consume(batch_size=20).applied == 900 and next(calls) > 30
    stack.assert_state_is(ROWS[:900])


def test_a_failed_write_is_remembered_after_it_has_been_handed_out():
    def commit(update, *_):
        if update == "first":
            raise Conflict
        return update

    broken = SimpleNamespace(commit=commit, last_write=None)
    sound = SimpleNamespace(commit=commit, last_write=None)
    with closing(Writes(None, SYSTEM_CLOCK)) as writes:
        writes.start(broken, "first")
        writes.start(sound, "other")
        assert [type(write.receipt.exception()) for write in writes.finish(1)] == [Conflict, type(None)]
        writes.start(broken, "second")
        assert [type(write.receipt.exception()) for write in writes.finish(0)] == [Conflict]


@pytest.mark.slow
def test_a_rebalance_reloads_only_the_partitions_that_moved(apache_kafka, stack, monkeypatch):
    loaded = []
    fetch = PartitionStore.fetch
    monkeypatch.setattr(
        PartitionStore, "fetch", lambda store, *given: loaded.append(store._key) or fetch(store, *given)
    )
    rows = [(f"u{number}", 1e9, 1.0) for number in range(40)]
    with closing(role.Consumer(stack.settings(), threading.Event())) as consumer:

        def step_until(done):
            eventually(lambda: consumer.step() or done())

        def reloaded_by_more_messages():
            loaded.clear()
            expected = stack.applied() + len(rows)
            stack.send(rows)
            step_until(lambda: stack.applied() == expected)
            return set(loaded)

        assert len(reloaded_by_more_messages()) == 4
        other = stack.start("consume")
        step_until(lambda: "consuming partitions" in other.output)
        moved = json.loads(other.wait_for(r"consuming partitions (\[.*\])")[1])
        assert len(moved) == 2 and reloaded_by_more_messages() == set()
        other.stop()
        assert reloaded_by_more_messages() == set(map(stack.keys.state, moved))
    stack.assert_state_is(3 * rows)
