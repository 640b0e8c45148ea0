"""A client of one server, of Sentinel or of a cluster: how often it asks a silent server, and how threads share it.

`.ci/demo-on-minimum` runs these on the oldest redis-py too, whose defaults differ.
"""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

import pytest
import redis

from streamer import Client
from streamer.config.settings import Settings
from streamer.errors import REDIS_FAULTS
from streamer.publish.publisher import Publisher
from streamer.store.connection import connect, widened
from tests.support.redis_servers import RedisCluster, RedisProcess

USERS = [f"u{number}" for number in range(12)]
CLUSTER = pytest.param("cluster", marks=pytest.mark.slow)


class Servers(NamedTuple):
    url: str
    primaries: list[RedisProcess]


def sentinel_of(folder, port):
    return RedisProcess(folder, f"sentinel monitor main 127.0.0.1 {port} 1", flags=["--sentinel"])


@pytest.fixture(scope="module", params=["plain", "sentinel", CLUSTER])
def servers(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    with ExitStack() as cleanup:
        if request.param == "cluster":
            primaries = cleanup.enter_context(closing(RedisCluster(folder))).nodes
        else:
            primaries = [RedisProcess(folder / "primary")]
            cleanup.callback(primaries[0].kill)
        url = primaries[0].url
        if request.param == "sentinel":
            sentinel = sentinel_of(folder / "sentinel", primaries[0].port)
            cleanup.callback(sentinel.kill)
            url = f"redis+sentinel://127.0.0.1:{sentinel.port}/main"
        with closing(Publisher(Settings(redis=url), threading.Event())) as publisher:
            publisher.publish()
        yield Servers(url, primaries)


@contextmanager
def frozen(servers):
    with ExitStack() as thaw:
        for primary in servers.primaries:
            thaw.enter_context(primary.frozen())
        yield


def connections_received(servers):
    return max(primary.client.info("stats")["total_connections_received"] for primary in servers.primaries)


@pytest.mark.parametrize(("options", "threads", "cap"), [("", 150, 100), ("?max_connections=2", 20, 2)])
def test_threads_beyond_the_cap_wait_for_a_connection(servers, options, threads, cap):
    def look_up(number):
        # Each asks the nodes of a cluster in another order, and holds one's connection while it gets the next.
        users = USERS[number % 12 :] + USERS[: number % 12]
        return [forecast.user for forecast in client.get_many(users)] == users

    with Client(servers.url + options) as client, ThreadPoolExecutor(threads) as pool:
        client.get_many(USERS)
        for primary in servers.primaries:
            primary.client.config_resetstat()
            primary.client.client_pause(1000)
        assert all(pool.map(look_up, range(2 * threads)))
        assert 0 < connections_received(servers) <= cap


def test_the_wait_for_a_connection_ends_and_says_why(valkey, monkeypatch):
    monkeypatch.setattr("streamer.store.turns._WAIT_SECONDS", 0.1)
    client = connect(f"{valkey.connection_url}?max_connections=1")
    held = client.connection_pool.get_connection()
    with ThreadPoolExecutor(2) as pool:
        for waiting in [pool.submit(client.ping) for _ in range(2)]:
            with pytest.raises(redis.ConnectionError, match="max_connections"):
                waiting.result()
        client.connection_pool.release(held)
        assert pool.submit(client.ping).result()


def test_a_primary_that_hangs_is_dialled_no_more_than_twice_in_a_call(servers):
    url = f"{servers.url}?socket_timeout=0.3"
    with widened(connect(url), url) as client:
        for primary in servers.primaries:
            primary.client.config_resetstat()
        with frozen(servers), pytest.raises(REDIS_FAULTS):
            client.get("key")
        assert connections_received(servers) <= 2


@contextmanager
def silent_listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        yield listener


def calls_on(listener):
    calls = 0
    with suppress(BlockingIOError):
        while True:
            listener.accept()[0].close()
            calls += 1
    return calls


@pytest.mark.parametrize("form", ["redis://127.0.0.1:{}", "redis+sentinel://127.0.0.1:{}/main"])
def test_an_address_that_never_answers_is_dialled_once(form):
    with silent_listener() as listener:
        with pytest.raises(REDIS_FAULTS):
            Client(form.format(listener.getsockname()[1]) + "?socket_timeout=0.1").status()
        assert calls_on(listener) == 1


@pytest.fixture
def sentinel(valkey, tmp_path):
    sentinel = sentinel_of(tmp_path / "sentinel", valkey.port)
    yield sentinel
    sentinel.kill()


def test_a_sentinel_that_hangs_is_asked_once_before_the_next(sentinel):
    with silent_listener() as listener:
        hosts = f"127.0.0.1:{listener.getsockname()[1]},127.0.0.1:{sentinel.port}"
        assert connect(f"redis+sentinel://{hosts}/main?socket_timeout=0.5").ping()
        assert calls_on(listener) == 1


def test_calls_that_fail_while_sentinel_is_away_use_up_no_connection(sentinel):
    sentinel.kill()
    client = connect(f"redis+sentinel://127.0.0.1:{sentinel.port}/main?max_connections=2")
    for _ in range(3):
        with pytest.raises(redis.sentinel.MasterNotFoundError):
            client.ping()
    sentinel.start()
    assert client.ping()


def test_threads_that_ask_at_once_all_get_past_a_sentinel_that_hangs(sentinel):
    def ping_after(seconds):
        time.sleep(seconds)
        return client.ping()

    with silent_listener() as listener, ThreadPoolExecutor(3) as pool:
        hosts = f"127.0.0.1:{listener.getsockname()[1]},127.0.0.1:{sentinel.port}"
        client = connect(f"redis+sentinel://{hosts}/main?socket_timeout=0.5")
        assert all(pool.map(ping_after, [0, 0.2, 0.4]))
