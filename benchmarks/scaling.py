"""What ten times the users and messages cost, and what one extreme user or a Redis Cluster does. Single runs.

python -m benchmarks.scaling [--users N]
"""

import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from streamer.files.inputs import read_inputs
from streamer.files.writing import write_table
from streamer.roles.publisher import Publisher
from streamer.settings import Settings
from tests.support.redis_servers import RedisCluster
from tests.support.stack import Stack

from . import fitting, ingest, publishing
from .common import apart, options, peak_gigabytes, read, servers, timed, write_community

ANY = (-1e9, 1e9)  # simulated sentiments have no bounds


def ingesting(stack: Stack, folder: Path) -> tuple[float, float]:
    settings, messages = (
        stack.settings(topic=folder.name, namespace=folder.name, sentiment_range=ANY),
        read(folder / "messages"),
    )
    stack.kafka.create_topic(folder.name)
    ingest.fill(settings, messages)
    return apart(_ingest, settings, len(messages))


def reading(_: Stack, folder: Path) -> tuple[float, float]:
    apart(_write_files, folder)
    return apart(_read_files, folder)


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


def _publishing(_: Stack, folder: Path) -> tuple[float, float]:
    result = publishing.measure(folder, "true.slant", 1)
    return result.round, result.gigabytes


def _round_on_a_cluster(folder: Path) -> float:
    with closing(RedisCluster(folder)) as cluster:
        publishing.fill(cluster.nodes[0].url, folder, "true.slant")
        publisher = Publisher(Settings(redis=cluster.nodes[0].url, clock="stream"), threading.Event())
        return [timed(publisher.step)[0] for _ in range(2)][-1]


def main() -> None:
    users = options(__doc__, users=100_000).users
    work: dict[str, Callable[[Stack, Path], tuple]] = {
        "ingest": ingesting,
        "reading files": reading,
        "fit, fixed decays": lambda _, folder: apart(fitting.measure, folder, fitting.FIXED),
        "publishing": _publishing,
    }
    with servers() as stack:
        small, large = folders = [stack.folder / "small", stack.folder / "large"]
        for folder, size in ((small, users), (large, 10 * users)):
            apart(write_community, folder, size)
        print(f"{users:,} and {10 * users:,} users, with 30 follows and 10 messages each")
        for name, measure in work.items():
            (few, little, *_), (many, much, *_) = (measure(stack, folder) for folder in folders)
            print(f"{name:20}{few:6.2f} s {many:6.1f} s {many / few:5.1f}×", end="   ")
            print(f"{little:.2f} GB {much:.2f} GB {much / little:5.1f}×")
        print(f"the adaptive fit at {users:,} users, with one who:")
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
