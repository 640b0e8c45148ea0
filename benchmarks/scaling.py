"""What ten times the users and messages cost, and what one extreme user or a Redis Cluster does.

python -m benchmarks.scaling [--users N] [--repeats N]
"""

import threading
import uuid
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from streamer.config.settings import Settings
from streamer.files.inputs import read_inputs
from streamer.files.writing import write_table
from streamer.publish.publisher import Publisher
from tests.support.redis_servers import RedisCluster
from tests.support.stack import Stack

from . import fitting, ingest, publishing
from .common import apart, medians, options, peak_gigabytes, read, servers, timed, write_community

ANY = (-1e9, 1e9)  # simulated sentiments have no bounds


def prepare(stack: Stack, folder: Path, users: int) -> None:
    """The community in every form: as arrays, as files, and in a topic."""
    apart(write_community, folder, users)
    apart(_write_files, folder)
    stack.kafka.create_topic(folder.name)
    ingest.fill(stack.settings(topic=folder.name), read(folder / "messages"))


def _ingesting(stack: Stack, folder: Path) -> tuple[float, float]:
    stack.redis.execute_command("FLUSHALL", "SYNC")
    settings = stack.settings(topic=folder.name, namespace=uuid.uuid4().hex, sentiment_range=ANY)
    return apart(_ingest, settings, len(read(folder / "messages")))


def _ingest(settings: Settings, count: int) -> tuple[float, float]:
    return count / ingest.ingest_rate(settings, count), peak_gigabytes()


def _write_files(folder: Path) -> None:
    messages, follows = read(folder / "messages"), read(folder / "follows")
    users = np.array(messages.users)
    write_table(
        {"user": users[messages.author], "time": messages.time, "sentiment": messages.sentiment}, folder / "m.csv"
    )
    write_table({"follower": users[follows.follower], "followee": users[follows.followee]}, folder / "f.csv")


def _read_files(folder: Path) -> tuple[float, float]:
    settings = Settings(follows=folder / "f.csv", sentiment_range=ANY)
    return timed(read_inputs, folder / "m.csv", settings)[0], peak_gigabytes()


def _publishing(folder: Path, repeats: int) -> tuple[float, float, float]:
    result = publishing.measure(folder, "true.slant", repeats)
    return result.round, result.gigabytes, result.bare


def _print_row(name: str, few: float, little: float, many: float, much: float) -> None:
    print(f"{name:20}{few:6.2f} s {many:6.1f} s {many / few:5.1f}×", end="   ")
    print(f"{little:.2f} GB {much:.2f} GB {much / little:5.1f}×")


def _round_on_a_cluster(folder: Path) -> float:
    with closing(RedisCluster(folder)) as cluster:
        publishing.fill(cluster.nodes[0].url, folder, "true.slant")
        publisher = Publisher(Settings(redis=cluster.nodes[0].url, clock="stream"), threading.Event())
        return [timed(publisher.step)[0] for _ in range(2)][-1]


def main() -> None:
    given = options(__doc__, users=100_000, repeats=3)
    users = given.users
    with servers() as stack:
        small, large = folders = [stack.folder / "small", stack.folder / "large"]
        for folder, size in ((small, users), (large, 10 * users)):
            prepare(stack, folder, size)
        work: dict[str, Callable[[Path], tuple]] = {
            "ingest": lambda folder: _ingesting(stack, folder),
            "reading files": lambda folder: apart(_read_files, folder),
            "fit, fixed decays": lambda folder: apart(fitting.measure, folder, fitting.FIXED)[:2],
        }
        print(f"{users:,} and {10 * users:,} users, with 30 follows and 10 messages each; medians of {given.repeats}")
        for name, measure in work.items():
            _print_row(name, *medians((*measure(small), *measure(large)) for _ in range(given.repeats)))
        (*few, few_bare), (*many, many_bare) = (_publishing(folder, given.repeats) for folder in folders)
        _print_row("publishing", *few, *many)
        print(f"{'a bare read and MSET':20}{few_bare:6.2f} s {many_bare:6.1f} s {many_bare / few_bare:5.1f}×")
        print(f"the adaptive fit at {users:,} users, once, with one who:")
        for name, extreme in (
            ("is ordinary", ""),
            ("follows 50,000", "follows"),
            ("posts a tenth", "posts"),
            ("does both", "follows posts"),
        ):
            seconds, peak, info = apart(fitting.measure, small, {}, extreme)
            print(f"{name:20}{seconds:6.1f} s {peak:.2f} GB", end=", ")
            print(f"{info['trimmed_users']} trimmed, {info['unconverged_users']} unconverged")
        print(f"publishing {users:,} users on a Redis Cluster of three nodes: {_round_on_a_cluster(small):.1f} s")


if __name__ == "__main__":
    main()
