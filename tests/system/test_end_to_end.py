"""The main job: real data through Kafka and Redis, against the slow reference."""

import json
import random
import threading

import numpy as np
import pytest
from scipy import sparse

from slant_core import Messages, Model, load_model, random_model
from streamer.config.settings import Settings
from streamer.local import replay as replaying
from streamer.refit import refitter
from tests.support import reference
from tests.support.data import HORIZONS, START, community, real_folder, real_set, write_csv, write_follows
from tests.support.stack import eventually


@pytest.fixture
def politics_model(slant, tmp_path):
    """Strong influence and mutual excitation on the real graph, written as tables and imported."""

    def build(**half_lives):
        model = random_model(real_set("politics")[1], rate=3e-5, influence=0.9, branching=0.7, seed=1, **half_lives)
        users, A, B = model.users, model.A.toarray(), model.B.toarray()
        scalars = {"opinion_half_life": model.opinion_half_life, "rate_half_life": model.rate_half_life}
        (tmp_path / "model.json").write_text(json.dumps(scalars | {"sentiment": "gaussian"}))
        rows = zip(users, model.alpha, model.mu, model.sigma, strict=True)
        write_csv(tmp_path / "users.csv", "user,alpha,mu,sigma", rows)
        edges = [(users[u], users[v], A[u, v], B[u, v]) for u, v in np.argwhere(B)]
        write_csv(tmp_path / "edges.csv", "follower,followee,a,b", edges)
        slant("model", "import", tmp_path, "-o", tmp_path / "politics.slant")
        return model, tmp_path / "politics.slant"

    return build


@pytest.mark.slow
def test_replay_of_politics_equals_the_reference(slant, politics_model):
    model, file = politics_model(opinion_half_life=7200, rate_half_life=5400)  # neither is kept by default
    messages, path = real_set("politics")[0], real_folder("politics") / "messages.csv"
    for command in (["replay", path, "--model", file], ["forecast", file, path]):
        records = slant(*command, "--json").records
        reference.assert_records_match(records, model, reference.rows_of(messages), messages.time[-1], HORIZONS)


@pytest.mark.slow
def test_two_consumers_on_shuffled_unkeyed_politics_equal_the_reference(slant, stack, politics_model):
    model, file = politics_model(opinion_half_life=21600)
    rows = reference.rows_of(real_set("politics")[0])
    random.Random(0).shuffle(rows)
    consumers = [stack.start("consume") for _ in range(2)]
    eventually(lambda: all(each.metrics()["slant_consumer_partitions"] == 2 for each in consumers))
    stack.send(rows)
    applied = 'slant_messages_total{outcome="applied"}'
    eventually(lambda: sum(each.metrics()[applied] for each in consumers) == len(rows))
    assert all(each.metrics()[applied] > 0 for each in consumers)

    slant("model", "activate", file, *stack.redis_flags)
    slant("publish", "--once", "--clock", "stream", *stack.redis_flags)
    reference.assert_records_match(stack.published(), model, rows, max(row[1] for row in rows), HORIZONS)
    for each in consumers:
        each.stop()


@pytest.mark.slow
def test_replay_without_a_model_ends_on_the_fit_of_the_whole_file(slant, tmp_path):
    follows, _, messages = community(influence=0.95, days=4)
    path = write_csv(tmp_path / "messages.csv", "user,time,sentiment", reference.rows_of(messages))
    graph = ["--follows", write_follows(tmp_path / "follows.csv", follows)]
    slant("fit", path, *graph, "-o", tmp_path / "model")
    replayed = slant("replay", path, *graph, "--json").records
    offline = slant("forecast", tmp_path / "model", path, "--json").records
    assert {record["model"] for record in replayed} == {load_model(tmp_path / "model").version}
    assert [r["user"] for r in replayed] == [r["user"] for r in offline]
    for served, direct in zip(replayed, offline, strict=True):
        assert served.pop("forecasts") == {
            label: pytest.approx(each) for label, each in direct.pop("forecasts").items()
        }
        assert served == pytest.approx(direct)


@pytest.mark.slow
@pytest.mark.long
def test_replay_of_a_file_far_beyond_the_built_in_retention_loses_nothing(monkeypatch):
    count, rng = 100_000, np.random.default_rng(0)
    # One author sends it all to one partition: over 50 MB, where 5 MB are kept. Most of it is one tie.
    messages = Messages.of(["x" * 250] * count, START + np.minimum(np.arange(count), 5000), rng.normal(0.2, 1, count))
    fitted, fit = [], refitter.fit
    monkeypatch.setattr(
        refitter, "fit", lambda given, *rest, **options: fitted.append(given) or fit(given, *rest, **options)
    )
    with replaying.replay(messages, None, None, Settings(intensity="poisson"), lambda *_: None) as result:
        assert result.status.messages == count
    assert (fitted[-1].sentiment == messages.sentiment).all()


@pytest.mark.slow
def test_a_refit_during_ingest_pauses_nothing_and_loses_nothing(stack, monkeypatch):
    rows = reference.rows_of(community()[2])
    early, late = rows[:1000], rows[1000:]
    consumer = stack.start("consume")
    stack.send(early)
    publisher, fit = stack.publisher(), refitter.fit

    def fit_while_messages_flow(*arguments, **options):
        stack.send(late)
        eventually(lambda: publisher.publish().messages == len(rows))
        return fit(*arguments, **options)

    role = refitter.Refitter(stack.settings(), threading.Event())
    with monkeypatch.context() as patch:
        patch.setattr(refitter, "fit", fit_while_messages_flow)
        first = role.refit()
    assert (first.info["messages"], publisher.publish().model) == (len(early), first.version)
    assert role.refit(force=True).info["messages"] == len(rows)
    stack.assert_state_is(rows)
    assert consumer.output.count("consuming partitions") == 1  # the refit caused no rebalance
    consumer.stop()


def test_an_author_with_100_000_followers_costs_the_same_redis_work_as_one_with_none(stack):
    size = 100_002
    heard = sparse.coo_array((np.full(size - 2, 0.5), (np.arange(2, size), np.zeros(size - 2, int))), (size, size))
    users, zeros = ["star", "solo", *(f"fan{number}" for number in range(size - 2))], np.zeros(size)
    vectors = {"alpha": zeros, "mu": zeros, "sigma": zeros}
    stack.activate(Model(users=users, **vectors, A=heard, B=heard * 0, opinion_half_life=3600, rate_half_life=3600))

    def work(author, partition):
        """Every command, from clients and scripts, that carries a record."""
        stack.send([(author, START, 1.0)], partition)
        with stack.redis.monitor() as monitor:
            stack.consume()
            stack.redis.echo("end")
            lines = list(_until_end(monitor))
        touching = [line for line in lines if f'"{author}'.encode() in line]
        assert not any(b'"fan' in line for line in lines)
        return [(line.split(b'"')[1], line.count(b'" "')) for line in touching], stack.redis.hlen(
            stack.keys.state(partition)
        )

    for partition in (0, 1):  # an empty one would need no read
        stack.send([(f"early{partition}", START, 0.0)], partition)
    stack.consume()
    star, solo = work("star", 0), work("solo", 1)
    assert star == solo
    assert [command for command, _ in star[0]] == [b"HMGET", b"EVALSHA", b"HSET"]
    stack.publisher().publish()
    assert stack.client.get("fan99999").opinion == 0.5


def _until_end(monitor):
    while b'"ECHO" "end"' not in (line := monitor.connection.read_response()):
        yield line
