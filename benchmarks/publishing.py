"""One publishing round beside a bare read of the state and a bare MSET, with lookups meanwhile."""

import math
import threading
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slant_core import State, load_model
from streamer import Client
from streamer.config.settings import Settings
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.publish.publisher import Publisher
from streamer.runtime.allocator import prepare_allocators
from streamer.runtime.loop import collector_paused
from streamer.store.keys import EVERYONE
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from streamer.store.state.partitions import PartitionProgress, PartitionStore

from .common import apart, fresh_processes, peak_gigabytes, timed
from .community import read
from .figures import in_turns

PARTITIONS = 4
_RECORDS_AT_ONCE = 500
_FIELDS_AT_ONCE = 2000
_DONE = "benchmark:done"


class Rounds(NamedTuple):
    bare: list[float]
    rounds: list[float]
    first_round: float  # it also loads the model, and finds the records of earlier publishers
    gigabytes: float
    lookup_p99: float
    longest_call: float
    record_bytes: int
    model_bytes: int


def measure(folder: Path, model: str, repeats: int) -> Rounds:
    with redis_server(free_port()) as valkey, fresh_processes() as reader:
        url = valkey.connection_url
        redis = Namespace(url, "default").redis
        users = apart(fill, url, folder, model)
        redis.slowlog_reset()
        redis.config_set("slowlog-log-slower-than", 1000, "slowlog-max-len", 100_000)
        lookups = reader.submit(_look_up, url, users)
        measured = apart(_rounds, url, users, repeats)
        redis.set(_DONE, 1)
        longest = max((entry["duration"] for entry in redis.slowlog_get(100_000)), default=0) / 1e6
        record = redis.memory_usage(f"slant:default:forecast:{users[0]}")
        return Rounds(*measured, lookups.result(), longest, record, (folder / model).stat().st_size)


def fill(url: str, folder: Path, name: str, topic: str = "default") -> list[str]:
    """Store a community's state and model, in the namespace of the topic's name, as of the topic's start."""
    namespace = Namespace(url, topic)
    state = State.of(read(folder / "messages"))
    layout = namespace.claim(topic, None, PARTITIONS, None, None)
    for number in range(PARTITIONS):
        rows = np.arange(number, len(state.users), PARTITIONS)
        pages = [{EVERYONE: (state.everyone * (number == 0)).tobytes()}] + [
            {state.users[row].encode(): state.records[row].tobytes() for row in rows[first : first + 1000].tolist()}
            for first in range(0, len(rows), 1000)
        ]
        PartitionStore(namespace, layout, number).stage(PartitionProgress(0, 0, time.time(), time.time()), pages)()
    store = ModelStore(namespace)
    store.activate(store.save(load_model(folder / name)).version, layout.half_lives)
    return list(state.users)


def whole_rounds(url: str) -> Publisher:
    """Given `publish_every`, each step writes every record."""
    return Publisher(Settings(redis=url, clock="stream", publish_every=0.25, stale_after=86400), threading.Event())


def _rounds(url: str, users: list[str], repeats: int) -> tuple[list[float], list[float], float, float]:
    prepare_allocators("publish")
    publisher = whole_rounds(url)
    first, _ = timed(publisher.step)
    bare = partial(_bare, Namespace(url, "default"), users)
    runs = in_turns(repeats, {"bare": lambda: timed(bare)[0], "round": lambda: timed(publisher.step)[0]})
    return runs["bare"], runs["round"], first, peak_gigabytes()


@collector_paused()
def _bare(namespace: Namespace, users: list[str]) -> None:
    """It decodes and computes nothing, and does the rest as a round does.

    That is the same client, sizes of call and existing keys, and each chunk made while Redis stores the one before.
    """
    redis = namespace.redis
    for number in range(PARTITIONS):
        cursor = None
        while cursor != 0:
            cursor, _ = redis.hscan(namespace.keys.state(number), cursor or 0, count=_FIELDS_AT_ONCE)
    record = redis.get(namespace.keys.forecast(users[0]))
    key_of = namespace.keys.forecast("").__add__
    connection = redis.connection_pool.get_connection()
    for first in range(0, len(users), _RECORDS_AT_ONCE):
        chunk = users[first : first + _RECORDS_AT_ONCE]
        pairs = [record] * (2 * len(chunk))
        pairs[::2] = map(key_of, chunk)
        command = connection.pack_command("MSET", *pairs)
        if first:
            connection.read_response()
        connection.send_packed_command(command)
    connection.read_response()
    redis.connection_pool.release(connection)


def _look_up(url: str, users: list[str]) -> float:
    """The 99th percentile of a hundred lookups a second, while the publisher holds its lease."""
    namespace = Namespace(url, "default")
    random = np.random.default_rng(0)
    waits = []
    with Client(url) as client:
        while not namespace.redis.exists(_DONE):
            busy = namespace.redis.exists(namespace.keys.status, namespace.keys.publisher_lease) == 2
            for row in random.integers(len(users), size=10):
                time.sleep(0.01)
                if busy:
                    waits.append(timed(client.get, users[row])[0])
    return np.quantile(waits, 0.99) if waits else math.nan
