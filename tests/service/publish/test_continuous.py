"""Publishing what has changed."""

import json
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from streamer.admin.population import forget
from streamer.errors import UnavailableError
from streamer.publish import batch, leader_lease
from streamer.publish.pacing import Renewals, RoundPacer
from streamer.store.digests import digest
from streamer.store.models.store import ModelStore
from streamer.store.output.forecasts import ForecastWriter
from tests.support import reference
from tests.support.data import HORIZONS, community
from tests.support.publishing import Writer, checkpoint_of, faults, rounds_held, status_of, step_for, step_until

_, MODEL, MESSAGES = community(users=60, days=1)
ROWS = reference.rows_of(MESSAGES)
END = MESSAGES.time[-1]


@pytest.fixture
def stack(bare_stack):
    return bare_stack


@pytest.fixture
def writer(stack):
    writer = Writer(stack)
    writer.write(ROWS[::2], 0)
    writer.write(ROWS[1::2], 1)
    stack.activate(MODEL)
    return writer


@pytest.fixture
def start(stack, writer):
    with ExitStack() as publishers:

        def started(**settings):
            publisher = stack.publisher(**({"refresh_every": 300, "stale_after": 3600} | settings))
            step_until(publishers.enter_context(closing(publisher)), lambda: written(publisher, "status"))
            return publisher

        yield started


def written(publisher, reason):
    value = publisher.metrics.registry.get_sample_value
    if reason == "status":
        return value("slant_forecast_published_timestamp_seconds")
    return value("slant_forecast_written_records_total", {"reason": reason}) or 0


def by_user(stack):
    return {record["user"]: record for record in stack.published()}


def test_silence_rewrites_nothing(stack, start):
    publisher = start()
    reference.assert_records_match(stack.published(), MODEL, ROWS, END, HORIZONS)
    before = status_of(stack)
    stack.clock.skip(1.3)
    step_until(publisher, lambda: publisher.metrics.registry.get_sample_value("slant_publish_round_seconds_count") > 1)
    step_until(publisher, lambda: status_of(stack) != before)
    assert [written(publisher, reason) for reason in ("author", "off", "old")] == [0, len(MODEL.users), 1]
    assert status_of(stack)["expires_at"] > before["expires_at"]


def test_authors_do_not_wait_for_a_round_or_a_new_model(stack, writer, start):
    publisher = start()
    with rounds_held(publisher):
        stack.activate(other := replace(MODEL, alpha=MODEL.alpha + 1e-6))
        step_for(publisher, 0.3)
        writer.write(news := [("u07", END + 5, 1.0), ("new", END + 6, 1.0)], 1)
        publisher.step()
        records = by_user(stack)
        assert {user for user, record in records.items() if record["as_of"] == END + 6} == {"u07", "new"}
        opinion, intensity = reference.present(MODEL, ROWS + news, END + 6)
        assert (records["u07"]["opinion"], records["u07"]["intensity"]) == pytest.approx((opinion[7], intensity[7]))
        assert (records["u07"]["model"], status_of(stack)["messages"]) == (MODEL.version, len(ROWS))
    step_until(publisher, lambda: status_of(stack)["messages"] == len(ROWS) + 2)
    assert faults(stack) == [] and status_of(stack)["model"] == other.version


def test_a_round_never_replaces_an_authors_newer_record(stack, writer, start):
    publisher = start()
    with rounds_held(publisher):
        writer.write([("u07", END + 5, 1.0)])
        step_for(publisher, 0.4)
        writer.write([("u07", END + 9, 1.0)])
        publisher.step()
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    assert (status_of(stack)["messages"], by_user(stack)["u07"]["as_of"]) == (len(ROWS) + 1, END + 9)


def test_a_round_that_starts_in_the_step_that_wrote_an_author_makes_the_record_exact(stack, writer, start):
    publisher = start()
    stack.clock.skip(1)  # so that a round is due
    writer.write(news := [(user, END + 600, 3.0) for user in MODEL.users])
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    assert written(publisher, "author") == len(news)
    reference.assert_records_match(stack.published(), MODEL, ROWS + news, END + 600, HORIZONS)


def test_only_those_who_are_off_are_rewritten(stack, writer, start):
    publisher = start()
    writer.write([("u01", END + 1, 3.0)])
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    assert faults(stack) == []
    assert 1 < sum(record["as_of"] > END for record in stack.published()) < len(MODEL.users)


def test_the_most_wrong_come_first_and_an_author_between_any_two_pieces(stack, writer, start, monkeypatch):
    publisher = start()
    order = []
    write = ForecastWriter.write

    def slowly(self, keys, records):
        write(self, keys := list(keys), records)
        if users := [key.rpartition(":")[2] for key in keys if ":forecast:" in key]:
            order.append(users)
            stack.clock.skip(0.05)
            if len(order) == 2:
                writer.write([("new", END, 0.0)])

    monkeypatch.setattr(ForecastWriter, "write", slowly)
    monkeypatch.setattr(batch.ForecastBatch.pieces, "__defaults__", (5,))
    moved = np.zeros(len(MODEL.users))
    moved[[50, 20]] = (8, 4)
    stack.activate(replace(MODEL, alpha=MODEL.alpha + moved))
    step_until(publisher, lambda: len(order) > 3)
    assert order[0][0] == "u50" and "u20" in order[0] + order[1] and order[2] == ["new"]


def test_every_record_is_renewed_in_silence_and_few_are_renewed_early(stack, start):
    def all_are_renewed():
        stack.clock.skip(0.1)
        return min(record["as_of"] for record in stack.published()) > started + 5

    publisher = start(clock="wall", refresh_every=5)
    started = stack.clock.time()
    step_until(publisher, all_are_renewed, seconds=20)
    periods = (stack.clock.time() - started) / 5
    assert len(MODEL.users) <= written(publisher, "old") <= 4 * len(MODEL.users) * periods


def test_every_record_says_when_consumers_stop_and_when_they_are_back(stack, writer, start):
    publisher = start(stale_after=60)
    stack.clock.skip(61)
    step_until(publisher, lambda: all(record.get("stale") for record in stack.published()))
    step_until(publisher, lambda: status_of(stack)["state"] == "stalled")

    def is_current():
        for partition in range(2):
            writer.write([], partition)
        return status_of(stack)["state"] == "current"

    step_until(publisher, is_current)
    assert not any(record.get("stale") for record in stack.published())


def test_a_message_is_scored_against_the_record_that_was_served(stack, writer, start):
    publisher = start(horizons={"1h": 3600}, min_scored=1)
    served = by_user(stack)["u40"]["forecasts"]["1h"]["opinion"]
    writer.write([("stranger", END + 20, 0.0)])
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    assert by_user(stack)["u40"]["as_of"] == END
    writer.write([("u40", END + 3620, 0.25)])
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS) + 1)
    assert publisher.watcher.scores()["1h"][:3] == pytest.approx((1, (served - 0.25) ** 2, served - 0.25), rel=1e-6)


@pytest.mark.parametrize("user", ["u07", "silent"])
@pytest.mark.parametrize("during_a_turn", [False, True])
def test_a_round_from_before_a_forgetting_is_not_written(stack, writer, monkeypatch, user, during_a_turn):
    """The publisher has read the state without the user, and computes a round by a model that still has them."""
    stack.activate(model := replace(MODEL, users=[*MODEL.users[:-1], "silent"]))
    other = stack.models.save(replace(model, alpha=model.alpha + 1))
    publisher = stack.publisher(stale_after=3600)
    forget_in_models = ModelStore.forget

    def after_a_round_is_computed(models, digests):
        step_until(publisher, lambda: status_of(stack))
        with rounds_held(publisher):
            stack.models.activate(other.version, other.half_lives)
            step_for(publisher, 0.6)
            step_until(publisher, lambda: stack.redis.exists(stack.keys.publisher_lease) == during_a_turn)
        publisher._background.submit(int).result()
        return forget_in_models(models, digests)

    monkeypatch.setattr(ModelStore, "forget", after_a_round_is_computed)
    forget(stack.namespace, None, frozenset([digest(user)]), frozenset([user]))
    while status_of(stack)["model"] != stack.models.active_version():
        try:
            time.sleep(publisher.step())
        except UnavailableError as error:
            assert during_a_turn and "lease" in str(error)
        assert not stack.redis.exists(stack.keys.forecast(user))
    publisher.close()
    assert faults(stack) == []


def test_a_second_publisher_stands_by_until_the_first_is_gone(stack, writer, start):
    first = start()
    second = stack.publisher(stale_after=3600)
    with closing(second):
        writer.write([("u07", END + 5, 1.0)])

        def both_are_done():
            second.step()
            return written(second, "status") and status_of(stack)["messages"] > len(ROWS)

        step_until(first, both_are_done)
        assert [written(second, reason) for reason in ("author", "off", "old")] == [0, 0, 0]
        first.close()
        step_for(second, 2.5)
        writer.write([("u08", END + 6, 1.0)])
        step_until(second, lambda: status_of(stack)["messages"] > len(ROWS) + 1)
    assert faults(stack) == []


def test_what_is_learnt_is_stored_on_taking_over_and_for_a_new_model_though_nobody_posts(stack, start, monkeypatch):
    def stored_for():
        memory = checkpoint_of(stack)
        return memory and memory.model

    start().close()
    stack.redis.delete(stack.keys.learnt)
    monkeypatch.setattr(leader_lease, "_PATIENCE", 3600)
    second = start()
    monkeypatch.setattr(leader_lease, "_PATIENCE", 0.1)
    step_until(second, lambda: stored_for() == MODEL.version, seconds=20)
    other = replace(MODEL, alpha=MODEL.alpha + 1)
    stack.activate(other)
    step_until(second, lambda: stored_for() == other.version, seconds=20)


def test_records_that_go_back_in_time_without_the_state_are_written_again(stack, writer, start):
    publisher = start()
    saved = {key: stack.redis.get(key) for key in [*map(stack.keys.forecast, MODEL.users), stack.keys.status]}
    writer.write([("u01", END + 1, 3.0)])
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    stack.redis.mset(saved | {stack.keys.forecast("gone"): json.dumps({"user": "gone"})})
    assert faults(stack)
    stack.clock.skip(2.5)
    step_until(publisher, lambda: status_of(stack)["messages"] > len(ROWS))
    assert faults(stack) == []


@pytest.mark.parametrize(("authors", "rest"), [(0, 200), (1, 20), (50, 4), (5000, 1)])
def test_rounds_come_the_sooner_the_more_is_posted(authors, rest):
    pacer = RoundPacer(refresh_every=3600)
    for started, cost in ((-100, 60), (-2, 2)):  # the first has loaded a model
        pacer.start(started)
        pacer.computed(started + cost)
    pacer.note_authors(authors, 0)
    assert pacer.due_at() == rest


def test_renewals_are_spread_out_and_none_is_late():
    born = np.random.default_rng(0).uniform(-60, 0, 1000)
    renewals = Renewals(np.arange(1000), born, refresh_every=100, now=0)
    sizes = []
    for now in range(1, 101):
        due = renewals.due(now)
        assert (now - born[due] <= 100).all()
        renewals.done(len(due))
        sizes.append(len(due))
    assert sum(sizes) == 1000 and max(sizes) < 15


def test_renewals_come_in_few_writes_however_often_they_are_asked_for():
    renewals = Renewals(np.arange(10_000), np.zeros(10_000), refresh_every=10, now=0)
    writes = 0
    for now in np.arange(0, 10, 0.04):
        due = renewals.due(now)
        renewals.done(len(due))
        writes += len(due) > 0
    assert len(renewals.due(100)) == 0 and writes <= 20


def test_in_silence_a_round_comes_in_time_for_the_renewals():
    pacer = RoundPacer(refresh_every=100)
    for started in (-50, 0):
        pacer.start(started)
        pacer.computed(started + 10)
    assert pacer.due_at() == pytest.approx(30)


def test_a_round_that_hangs_is_neither_current_nor_live(stack, start):
    publisher = start(stuck_after=60)
    with rounds_held(publisher):
        step_until(publisher, publisher._background.busy_seconds)
        stack.clock.skip(61)
        step_until(publisher, lambda: status_of(stack)["state"] == "stalled")
        publisher.health.beat()
        assert "a round of the publisher has not ended" in status_of(stack)["cause"]
        assert publisher.health.report().dead
    step_until(publisher, lambda: status_of(stack)["state"] == "current")


def test_a_model_that_cannot_be_read_is_fetched_once_and_then_ever_more_rarely(stack, start, monkeypatch):
    publisher = start()
    other = replace(MODEL, alpha=MODEL.alpha + 1)
    stack.activate(other)
    stack.redis.hset(stack.keys.model(other.version), 0, b"PK garbage")
    now = [0.0]
    fetched = []
    load = ModelStore.load
    monkeypatch.setattr(ModelStore, "load", lambda *arguments: fetched.append(now[0]) or load(*arguments))
    publisher.close()
    monkeypatch.setattr(stack.clock, "monotonic", lambda: now[0])
    publisher = stack.publisher(stale_after=3600)
    for now[0] in range(0, 40, 2):
        assert "damaged" in publisher.publish().model_error.lower()
    assert fetched == [0, 6, 16, 36]


def test_a_publisher_without_the_lease_deletes_nothing(stack, start):
    start().close()
    writer = ForecastWriter(stack.namespace)
    with writer.round(threading.Event()), pytest.raises(UnavailableError, match="lease"):
        stack.redis.set(stack.keys.publisher_lease, "another", px=1000)
        writer.remove(["u07"])
    assert stack.redis.exists(stack.keys.forecast("u07"))
