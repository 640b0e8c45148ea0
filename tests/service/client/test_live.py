"""A live lookup reads only its user's part of the model."""

import time
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from slant_core import InputError, Messages, fit, forecast
from slant_core.model.file import model_to_bytes
from streamer import Client
from streamer.store.digests import digest
from streamer.store.models import pieces
from streamer.store.models import store as models
from tests.support import reference
from tests.support.crowds import DAY, HOUR
from tests.support.models import adaptive_model, format_in, paper_model, without_index
from tests.support.redis_servers import RedisCluster
from tests.support.stack import Stack

RELEASED_RULES = ["+get", "+hget", "+hmget", "+hlen"]
MODELS = {
    "paper": paper_model(60),
    "adaptive-1": adaptive_model(60, like=1),
    "adaptive-2": adaptive_model(60),
    "adaptive-3": adaptive_model(60),
}


def store_as_earlier_releases_did(stack, model):
    key = stack.keys.model(model.version)
    stack.redis.delete(key)
    stack.redis.hset(key, 0, without_index(model_to_bytes(model)))


def bytes_sent_for(lookup, *servers):
    def sent():
        return sum(server.info("stats")["total_net_output_bytes"] for server in servers)

    before = sent()
    lookup()
    return sent() - before


@pytest.mark.parametrize("name", MODELS)
def test_it_gives_what_the_whole_model_gives(stack, monkeypatch, name):
    model = MODELS[name]
    rng = np.random.default_rng(0)
    now = time.time() + 3600  # the newest message's time is then that of every lookup
    authors = rng.choice([*model.users[5:], "newcomer"], 1500).tolist()
    stack.send(
        zip(authors, np.linspace(now - 86400, now, 1500).tolist(), rng.uniform(-1, 1, 1500).tolist(), strict=True)
    )
    stack.consume()
    with monkeypatch.context() as patch:
        if name == "adaptive-3":
            patch.setattr("slant_core.model.file.MANY_EDGES", 0)
        stack.activate(model)

    def records():
        found = [stack.client.live(user, stale_after=3600) for user in [*model.users[::3], "newcomer", "nobody"]]
        return list(map(msgspec.structs.asdict, found))

    in_part = records()
    store_as_earlier_releases_did(stack, model)
    assert in_part == records()
    assert len({record["opinion"] for record in in_part}) > 10
    assert bytes_sent_for(lambda: stack.client.live("u01"), stack.redis) < 10_000  # it is not loaded again


@pytest.mark.parametrize(("make", "stored_as"), [(paper_model, 1), (adaptive_model, 3)], ids=["paper", "adaptive"])
def test_it_reads_little_of_a_large_model_under_the_released_rules(bare_stack, make, stored_as):
    stack = bare_stack
    model = make(40_000)
    stack.activate(model)
    content = model_to_bytes(model)
    assert len(content) > 4_000_000 and format_in(content) == stored_as
    stack.redis.execute_command("ACL", "SETUSER", "live", "on", ">secret", f"%R~slant:{stack.name}:*", *RELEASED_RULES)
    for user, version in ((model.users[20_000], model.version), ("nobody", "prior")):
        with Client(stack.redis_url.replace("//", "//live:secret@"), stack.name) as client:
            stack.redis.config_resetstat()
            assert client.live(user).model == version
        assert stack.redis.info("stats")["total_net_output_bytes"] < 200_000
        assert stack.redis.info("commandstats")["cmdstat_hmget"]["calls"] <= 11


@pytest.mark.slow
def test_a_packed_model_on_a_cluster(kafka, tmp_path):
    model = adaptive_model(40_000)
    user = model.users[20_000]
    with closing(RedisCluster(tmp_path)) as cluster, closing(Stack(kafka, cluster.nodes[0].url, tmp_path)) as stack:
        stack.activate(model)
        assert stack.models.load(model.version).version == stack.client.live(user).model == model.version
        with Client(stack.redis_url, stack.name) as client:
            assert bytes_sent_for(lambda: client.live(user), *(node.client for node in cluster.nodes)) < 400_000


def test_a_model_that_is_replaced_during_the_read_gives_way_to_its_heir(bare_stack, monkeypatch):
    model = adaptive_model(1000)
    bare_stack.activate(model)
    spans = pieces.Pieces.spans

    def forget_then_read(*arguments):
        bare_stack.models.forget(frozenset([digest(model.users[0])]))
        return spans(*arguments)

    monkeypatch.setattr(pieces.Pieces, "spans", forget_then_read)
    assert bare_stack.client.live(model.users[1]).model == model.without(model.users[:1]).version


def test_no_piece_of_a_packed_model_holds_a_forgotten_user(bare_stack, monkeypatch):
    monkeypatch.setattr("slant_core.model.file.MANY_EDGES", 0)
    model = MODELS["adaptive-3"]
    bare_stack.activate(replace(model, users=["someone-to-forget", *model.users[1:]]))

    def stored():
        (key,) = bare_stack.redis.keys(bare_stack.keys.model("*"))
        return b"".join(bare_stack.redis.hmget(key, list(range(bare_stack.redis.hlen(key)))))

    assert b"someone-to-forget" in stored()
    bare_stack.models.forget(frozenset([digest("someone-to-forget")]))
    assert b"someone-to-forget" not in stored() and format_in(stored()) == 3
    assert bare_stack.client.live("someone-to-forget").is_prior


def test_a_model_that_cannot_be_read_is_named_with_the_cause(bare_stack, monkeypatch):
    model = MODELS["adaptive-2"]
    bare_stack.activate(model)
    key = bare_stack.keys.model(model.version)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="model format 2 is newer"):
        patch.setattr("slant_core.model.file.FORMAT", 1)
        bare_stack.client.live("u01")
    bare_stack.redis.hset(key, 0, b"PK garbage")
    with pytest.raises(InputError, match=f"model {model.version} is damaged"):
        bare_stack.client.live("u01")
    bare_stack.redis.delete(key)
    with pytest.raises(InputError, match="holds no model"):
        bare_stack.client.live("u01")


def test_what_a_killed_upload_left_does_not_spoil_the_next(bare_stack):
    model = MODELS["paper"]
    key = bare_stack.keys.model(model.version)
    bare_stack.redis.hset(key, mapping=dict.fromkeys(range(50), b"x" * models._CHUNK_BYTES))
    bare_stack.activate(model)
    assert bare_stack.models.load(model.version).version == bare_stack.client.live("u01").model == model.version


@pytest.mark.slow
def test_a_rare_posters_rate_in_a_surge_is_that_of_a_forecast_of_everyone(stack):
    rng = np.random.default_rng(0)
    activity = np.geomspace(1, 1000, 200)
    now = time.time() + HOUR  # the newest message's time is then that of every lookup
    times = now - np.append(rng.uniform(HOUR, 10 * DAY, 6000), rng.uniform(0, HOUR, 1500))
    authors = rng.choice(200, len(times), p=activity / activity.sum())
    messages = Messages.of([f"u{author}" for author in authors], times, rng.uniform(-1, 1, len(times)))
    stack.send(reference.rows_of(messages))
    stack.consume()
    model = fit(messages.before(now - HOUR))
    stack.activate(model)
    stack.publisher().publish()
    rarest = int(model.adaptive.usual.argmin())
    live = stack.client.live(model.users[rarest], stale_after=3600)
    whole = forecast(model, stack.state().among(model.users), [0], at=live.as_of)
    assert live.intensity == pytest.approx(whole.intensity[0, rarest], rel=1e-3)
