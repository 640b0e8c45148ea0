"""Users who are forgotten or expire, and follows that come and go."""

import json
import math
import random
import shutil
from contextlib import closing

import numpy as np
import pyarrow.parquet
import pytest
from confluent_kafka import Producer

from slant_core import Follows, Messages, fit, save_model
from streamer.errors import UnavailableError
from streamer.refit import refitter
from streamer.refit.training_data import dated_graph
from streamer.store.models import store as models
from tests.support import reference
from tests.support.data import START, community, write_csv
from tests.support.stack import Stack, eventually

FORGOTTEN = "someone-to-forget"
FOLLOWS, _, MESSAGES = community()
# The user is neither the first nor the last to post: the totals' first and last times are not taken back.
ROWS = [
    (FORGOTTEN if user == "u03" and 0 < n < 1500 else user, *rest)
    for n, (user, *rest) in enumerate(reference.rows_of(MESSAGES))
]
OTHERS = [row for row in ROWS if row[0] != FORGOTTEN]


@pytest.fixture
def graph(stack):
    return write_csv(
        stack.folder / "follows.csv", "follower,followee", [("u01", FORGOTTEN), (FORGOTTEN, "u02"), ("u01", "u02")]
    )


def forget(slant, stack, *flags):
    return slant("forget", FORGOTTEN, *(flags or ["--archive", stack.folder / "slant-archive"]), *stack.redis_flags)


def traces_of_the_user(stack):
    """Every key and archive file that holds the user's id."""
    found = []
    for key in stack.redis.scan_iter():
        read = {b"string": stack.redis.get, b"hash": stack.redis.hgetall, b"set": stack.redis.smembers}
        if FORGOTTEN in f"{key} {read.get(stack.redis.type(key), str)(key)}":
            found.append(key.decode())
    for path in (stack.folder / "slant-archive").rglob("*"):
        content = path.read_bytes() if path.is_file() else b""
        if FORGOTTEN in str(pyarrow.parquet.read_table(path).to_pylist() if content.startswith(b"PAR1") else content):
            found.append(path.name)
    return found


@pytest.mark.slow
def test_a_user_is_erased_everywhere_and_nothing_brings_them_back(slant, stack, graph):
    consumer, publisher, role = stack.start("consume"), stack.publisher(), stack.refitter(follows=graph)
    stack.send(ROWS[:1000])
    older = role.refit()
    stack.send(ROWS[1000:1200])
    save_model(role.refit(force=True), stack.folder / "old.slant")
    eventually(lambda: publisher.publish().messages == 1200)
    assert stack.keys.learnt in traces_of_the_user(stack)
    # The others are four partitions, their feeds, two models, two files, the forecast and the rankings.
    assert len(traces_of_the_user(stack)) == 15

    forget(slant, stack)
    assert traces_of_the_user(stack) == [] and stack.client.live(FORGOTTEN).is_prior
    stack.assert_state_is([row for row in ROWS[:1200] if row[0] != FORGOTTEN])
    assert slant("model", "rollback", *stack.redis_flags).out.strip() == older.without([FORGOTTEN]).version

    stack.send(ROWS[1200:])
    eventually(lambda: publisher.publish().messages == len(OTHERS))
    ignored = sum(row[0] == FORGOTTEN for row in ROWS[1200:])
    eventually(lambda: consumer.metrics()['slant_messages_total{outcome="forgotten"}'] == ignored > 0)
    slant("model", "activate", stack.folder / "old.slant", *stack.redis_flags)
    expected = fit(Messages.of(*zip(*OTHERS, strict=True)), Follows.of(["u01"], ["u02"]))
    assert role.refit(force=True).version == expected.version
    slant("rebuild", "--archive", stack.folder / "slant-archive", *stack.redis_flags, *stack.kafka_flags)
    publisher.publish()
    assert traces_of_the_user(stack) == []
    stack.assert_state_is(OTHERS)

    stack.redis.flushall()  # the running consumer reads all of Kafka again
    eventually(lambda: stack.applied() >= len(OTHERS))
    stack.assert_state_is(OTHERS)
    consumer.stop()


@pytest.mark.slow
def test_a_refit_restores_an_erasure_that_redis_lost(slant, stack):
    stack.send(ROWS)
    stack.refitter().refit()
    forget(slant, stack)
    stack.redis.flushall()
    stack.consume()
    stack.publisher().publish()
    assert traces_of_the_user(stack)
    stack.refitter().step()
    assert traces_of_the_user(stack) == []
    stack.assert_state_is(OTHERS)


def test_a_running_refit_erases_from_an_archive_that_the_command_could_not_reach(slant, stack):
    stack.send(ROWS)
    (role := stack.refitter()).step()
    assert "no archive" in forget(slant, stack, "--archive", stack.folder / "elsewhere").err
    assert traces_of_the_user(stack) == ["000000000001.parquet"]
    role.step()
    assert traces_of_the_user(stack) == []


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), [(refitter, "fit"), (models, "model_to_bytes")])
def test_a_model_that_is_being_fitted_or_stored_loses_the_user_too(slant, stack, monkeypatch, module, name):
    stack.send(ROWS)
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **options: forget(slant, stack) and original(*given, **options))
    assert stack.refitter().refit().version == stack.models.active_version()
    assert traces_of_the_user(stack) == []


def test_a_round_in_progress_cannot_publish_the_user(slant, stack, monkeypatch):
    stack.send(ROWS)
    stack.consume()
    publisher = stack.publisher()
    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        patch.setattr(publisher.watcher, "observe", lambda *_: forget(slant, stack) and None)
        publisher.publish()
    assert publisher.publish().messages == len(OTHERS) and traces_of_the_user(stack) == []


def test_a_rebuild_into_an_empty_namespace_keeps_the_user_forgotten(slant, stack):
    stack.send(ROWS[:1000])
    stack.refitter().refit()
    forget(slant, stack)
    stack.send(ROWS[1000:])
    shutil.copytree(stack.folder / "slant-archive" / stack.name, stack.folder / "slant-archive" / "new")
    with closing(Stack(stack.kafka, stack.redis_url, stack.folder, "new")) as new:
        slant("rebuild", "--archive", stack.folder / "slant-archive", *new.redis_flags, *stack.kafka_flags)
        new.assert_state_is(OTHERS)
        assert new.namespace.forgotten() == stack.namespace.forgotten()


@pytest.mark.slow
@pytest.mark.parametrize("restarted", [False, True])
def test_a_silent_user_expires_and_starts_afresh_with_their_next_message(stack, restarted):
    rows = reference.rows_of(MESSAGES)
    consumer, publisher = stack.start("consume"), stack.publisher()
    stack.send([*rows, *[(FORGOTTEN, START + 3600 + n, 1.0) for n in range(8)]])
    eventually(lambda: publisher.publish().messages == len(rows) + 8)
    role = stack.refitter(expire_after=1.9 * 86400)
    assert FORGOTTEN not in role.refit().users
    assert role.metrics.registry.get_sample_value("slant_expired_users_total") == 1
    stack.assert_state_is(rows)
    (stack.publisher() if restarted else publisher).publish()
    assert sorted(record["user"] for record in stack.published()) == MESSAGES.users
    stack.send(back := [(FORGOTTEN, rows[-1][1] + n, 0.5) for n in range(4)])
    eventually(lambda: stack.applied() >= len(rows) + 4)
    stack.assert_state_is(rows + back)
    consumer.stop()


@pytest.mark.slow
def test_the_graph_follows_the_topic_of_follows_in_event_time(slant, stack, graph):
    topic, rng, users = f"{stack.topic}.follows", random.Random(0), [FORGOTTEN, *MESSAGES.users[:5]]
    stack.kafka.create_topic(topic)
    stack.send(ROWS)
    events = [
        {"follower": follower, "followee": followee, "action": rng.choice(["follow", "unfollow"]), "time": START + n}
        for n, (follower, followee) in enumerate(rng.sample(users, 2) for _ in range(40))
    ] + [{"follower": "passer-by", "followee": 7, "action": "unfollow", "time": START}]
    expected = {("u01", FORGOTTEN), (FORGOTTEN, "u02"), ("u01", "u02")}
    for event in events:
        (expected.add if event["action"] == "follow" else expected.discard)((event["follower"], event["followee"]))
    rng.shuffle(events)

    def refit_after(records):
        with closing(Producer({"bootstrap.servers": stack.kafka.address})) as producer:
            for key, value in records:
                producer.produce(topic, value and json.dumps(value), key and json.dumps(key))
            producer.flush()
        role = stack.refitter(follows=graph, follows_topic=topic)
        model = role.refit(force=True)
        edges = {(model.users[u], model.users[v]) for u, v in np.argwhere(model.adaptive.graph.toarray())}
        return role, model, edges

    refit_after((None, event) for event in events[:20])
    role, model, edges = refit_after(
        (None, event) for event in [*events[20:], {"follower": "a"}, events[0] | {"action": 1}]
    )
    assert edges == expected and "passer-by" not in model.users
    assert role.metrics.registry.get_sample_value("slant_follow_changes_total", {"outcome": "rejected"}) == 2
    reasons = sorted(letter["reason"] for letter in stack.dead_letters(2, topic))
    assert reasons == ["action 1 is neither follow nor unfollow", "followee is missing"]

    ended = dict(zip(("follower", "followee"), max(expected), strict=True))
    *_, edges = refit_after([(ended, None), (None, {"follower": 7, "followee": "u00"})])
    assert edges == expected - {max(expected)} | {("7", "u00")}
    assert "_follows" in traces_of_the_user(stack)
    forget(slant, stack)
    assert traces_of_the_user(stack) == []


def test_an_empty_topic_of_follows_is_no_graph(stack):
    settings = stack.settings(follows_topic="follows")
    assert dated_graph(stack.refitter()._archiver.archive, settings, frozenset(), math.inf).users == []


def test_a_damaged_model_is_deleted_by_an_erasure_but_one_of_a_newer_format_stops_it(slant, stack, monkeypatch):
    model = community()[1]
    stack.activate(model)
    with monkeypatch.context() as patch:
        patch.setattr("slant_core.model.file.FORMAT", 0)
        assert "upgrade" in slant("forget", FORGOTTEN, *stack.redis_flags, code=2).err
    assert stack.models.active_version() == model.version
    stack.redis.hset(stack.keys.model(model.version), 0, b"PK garbage")
    assert "check --redis and --namespace" in forget(slant, stack).err
    assert (stack.models.active_version(), stack.models.entries()) == (None, [])
