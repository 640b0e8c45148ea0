import doctest
import time
from contextlib import closing

import numpy as np
import pytest
import redis

from slant_core import InputError, Model
from streamer import Client, errors
from streamer.client import lookups
from tests.support.stack import Stack


@pytest.fixture
def served(stack):
    """The namespace `default`, in which alice is pleased and bob is not."""
    nothing = np.zeros((2, 2))
    parameters = {"alpha": [0.5, -0.5], "mu": [1e-3, 1e-3], "sigma": [0.1, 0.1], "A": nothing, "B": nothing}
    stack.activate(Model(users=["alice", "bob"], opinion_half_life=3600, rate_half_life=3600, **parameters))
    stack.send([("alice", time.time(), 0.5), ("bob", time.time(), -0.5)])
    stack.consume()
    stack.publisher(stale_after=3600).publish()
    return stack


@pytest.fixture
def bare_stack(kafka, valkey, tmp_path):
    with closing(Stack(kafka, valkey.connection_url, tmp_path, "default")) as stack:
        yield stack


@pytest.mark.parametrize("module", [lookups, errors])
def test_the_examples_in_docstrings(served, module):
    given = {"Client": Client, "client": served.client, "url": served.redis_url}
    result = doctest.testmod(module, extraglobs=given)
    assert result.attempted and not result.failed


def test_a_connection_that_decodes_replies_gives_the_same(served):
    expected = served.client
    url = f"{served.redis_url}?decode_responses=True"
    with redis.Redis.from_url(url) as decoding:
        for client in (Client(decoding), Client(url)):
            assert client.get_many(["alice", "nobody"]) == expected.get_many(["alice", "nobody"])
            assert (client.summary(), client.status()) == (expected.summary(), expected.status())
            assert (client.live("alice").opinion, client.live("bob").opinion) == (0.5, -0.5)
        assert isinstance(decoding.get(served.keys.status), str)


def test_live_lookups_keep_to_the_configured_stale_after(slant, served, monkeypatch):
    def stale(*flags):
        return slant("get", "alice", "--live", *served.redis_flags, *flags).records[0].get("stale", False)

    monkeypatch.setenv("SLANT_STALE_AFTER", "1ms")
    assert stale()
    in_a_minute = time.time() + 60
    monkeypatch.setattr("streamer.clock.Clock.time", lambda _: in_a_minute)
    assert not stale("--stale-after", "1h")
    assert served.client.live("alice").stale
    with pytest.raises(InputError, match="stale_after"):
        served.client.live("alice", stale_after=float("nan"))
