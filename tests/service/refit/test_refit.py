from dataclasses import replace

import pytest
from confluent_kafka import TopicPartition

from slant_core import InputError, fit, save_model
from slant_core.hyperparameters.fitting import Reviews
from streamer import ServiceError
from streamer.archive.messages import Archive
from streamer.errors import UnavailableError
from streamer.refit import refitter
from tests.support import reference
from tests.support.data import community, write_follows

FOLLOWS, MODEL, MESSAGES = community()
ROWS = reference.rows_of(MESSAGES)


@pytest.mark.slow
def test_the_refit_is_the_batch_fit_of_the_accepted_messages_with_or_without_a_graph(slant, stack):
    stack.send(ROWS)
    stack.produce([b"broken", None])
    flags = ["refit", "--once", "--archive", stack.folder, *stack.redis_flags, *stack.kafka_flags]
    assert slant(*flags).out.strip() == fit(MESSAGES).version == stack.models.active_version()
    version = slant(*flags, "--force", "--follows", write_follows(stack.folder / "follows.csv", FOLLOWS)).out.strip()
    assert version == fit(MESSAGES, FOLLOWS).version
    listed = slant("model", "list", "--json", *stack.redis_flags).records
    assert [entry["active"] for entry in listed] == [True, False]
    assert version in slant("model", "list", *stack.redis_flags).out
    slant("model", "activate", listed[1]["version"], *stack.redis_flags)
    assert stack.models.active_version() == listed[1]["version"]


def test_history_outlives_the_topic(apache_kafka, stack):
    stack.send(ROWS[:900], partition=0)
    stack.refitter().refit()
    for deletion in apache_kafka.admin.delete_records([TopicPartition(stack.topic, 0, 900)]).values():
        deletion.result()
    stack.send(ROWS[900:], partition=0)
    assert stack.refitter().refit(force=True).version == fit(MESSAGES).version


def test_only_the_recent_window_is_fitted(stack):
    stack.send(ROWS)
    model = stack.refitter(window=86400).refit()
    assert model.info["messages"] == (MESSAGES.time >= MESSAGES.time[-1] - 86400).sum() < len(ROWS)


def test_a_quiet_topic_reaches_further_back_than_the_usual_window(stack, monkeypatch):
    monkeypatch.setattr("slant_core.evaluation.review.REVIEWS", Reviews(ample_messages=150))
    stack.send([("a", 86400.0 * day, day % 3) for day in range(1000)])
    assert stack.refitter().refit().info["start"] == 86400 * 850


def test_the_graph_is_read_afresh_and_a_broken_one_keeps_the_model(stack):
    stack.send(ROWS)
    graph = write_follows(stack.folder / "follows.csv", FOLLOWS)
    role = stack.refitter(follows=graph, keep_models=1, refit_every=1e-9)
    role.step()
    graph.write_text("follower,followee\nlurker,u00\n")
    role.refit(force=True)
    stack.send([(user, moment + 2 * 86400, score) for user, moment, score in ROWS[:100]])
    assert "lurker" in stack.models.active().users and len(stack.models.entries()) == 1
    graph.write_text("follower,followee\nlurker,\n")
    role.step()
    assert "lurker" in stack.models.active().users
    assert role.metrics.registry.get_sample_value("slant_refits_total", {"outcome": "failed"}) == 1


def test_too_few_messages_are_a_wait_or_a_clear_error(stack):
    stack.send(ROWS[:3])
    assert stack.refitter().step() > 0 and stack.models.active() is None
    with pytest.raises(InputError, match="the window holds 3"):
        stack.refitter().refit()


def test_an_unstable_fit_is_stored_but_not_activated(stack, monkeypatch):
    stack.send(ROWS)
    monkeypatch.setattr(refitter, "fit", lambda *_, **__: replace(MODEL, info={"stable": False}))
    with pytest.raises(ServiceError, match="unstable"):
        stack.refitter().refit()
    assert stack.models.active() is None and len(stack.models.entries()) == 1


def test_a_slow_refit_does_not_replace_a_model_activated_since_it_began(stack, monkeypatch):
    stack.send(ROWS)
    monkeypatch.setattr(refitter, "fit", lambda *given, **options: stack.activate(MODEL) or fit(*given, **options))
    with pytest.raises(ServiceError, match="older than the active one"):
        stack.refitter().refit()
    assert stack.models.active_version() == MODEL.version


def test_a_model_that_redis_lost_is_refitted_ahead_of_the_schedule(stack):
    stack.send(ROWS)
    role = stack.refitter()
    for activated, fault in ((1, lambda: None), (1, lambda: None), (2, stack.redis.flushall)):
        fault()
        role.step()
        assert role.metrics.registry.get_sample_value("slant_refits_total", {"outcome": "activated"}) == activated


def test_a_half_life_that_is_not_kept_is_refused_with_the_way_out(slant, stack):
    save_model(replace(MODEL, opinion_half_life=7200), file := stack.folder / "model")
    error = slant("model", "activate", file, *stack.redis_flags, code=2).err
    assert "half-life 2h" in error and "--half-lives 5m,20m,1h,2h,6h,1d,4d,16d,64d" in error
    assert stack.models.entries() == []


def test_a_model_of_many_chunks_is_listed_only_when_whole_and_the_active_one_is_never_pruned(stack, monkeypatch):
    monkeypatch.setattr("streamer.store.models.store._CHUNK_BYTES", 500)
    stack.activate(MODEL)
    assert stack.redis.hlen(key := stack.keys.model(MODEL.version)) > 5 and stack.redis.ttl(key) == -1
    for shift in (1, 2):
        stack.models.save(newest := replace(MODEL, alpha=MODEL.alpha + shift))
    stack.models.prune(2)
    assert [entry.version for entry in stack.models.entries()] == [newest.version, MODEL.version]
    assert stack.models.load(MODEL.version).version == MODEL.version
    with pytest.raises(InputError, match="holds no model"):
        stack.models.activate("0" * 12, [])


def test_two_writers_cannot_archive_the_same_stretch(tmp_path):
    archive = Archive(tmp_path)
    archive.append(None, [], "topic", None, {0: 5})
    with pytest.raises(UnavailableError, match="another refit"):
        archive.append(None, [], "topic", None, {0: 7})
    assert archive.mark().offsets == {0: 5} and [path.name for path in tmp_path.glob("*.*t")] == [
        "000000000001.parquet"
    ]
