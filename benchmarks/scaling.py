"""What ten times the users and messages cost, and what one extreme user or a Redis Cluster does.

python -m benchmarks.scaling [--users N] [--repeats N]

The larger community has ten times --users. Smaller sizes are an easier test: fixed costs weigh more there,
and the tables of users still fit the processor's caches.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from streamer.config.settings import Settings
from streamer.files.inputs import read_inputs
from streamer.files.writing import write_table
from tests.support.redis_servers import RedisCluster
from tests.support.stack import Stack

from . import fitting, ingest, publishing
from .common import apart, options, peak_gigabytes, servers, timed
from .community import read, write_community
from .figures import at_most, in_turns, print_table, ratios, spread

ANY = (-1e9, 1e9)  # simulated sentiments have no bounds
TARGET = 13
EXTREMES = {
    "is ordinary": "",
    "follows half of the others, or 50,000": "follows",
    "posts a tenth of everything": "posts",
    "does both": "follows posts",
}


def prepare(stack: Stack, folder: Path, users: int) -> None:
    """The community in every form: as arrays, as files, and in a topic."""
    print(write_community(folder, users)[1])
    _write_files(folder)
    stack.kafka.create_topic(folder.name)
    ingest.fill(stack.settings(topic=folder.name), read(folder / "messages"))


def _ingesting(stack: Stack, folder: Path) -> tuple[float, float]:
    stack.redis.execute_command("FLUSHALL", "SYNC")
    settings = stack.settings(topic=folder.name, sentiment_range=ANY)
    return apart(_ingest, settings, len(read(folder / "messages")))


def _ingest(settings: Settings, count: int) -> tuple[float, float]:
    return count / ingest.ingest_rate(settings, count), peak_gigabytes()


def _write_files(folder: Path) -> None:
    messages = read(folder / "messages")
    follows = read(folder / "follows")
    users = np.array(messages.users)
    write_table(
        {"user": users[messages.author], "time": messages.time, "sentiment": messages.sentiment}, folder / "m.csv"
    )
    write_table({"follower": users[follows.follower], "followee": users[follows.followee]}, folder / "f.csv")


def _read_files(folder: Path) -> tuple[float, float]:
    settings = Settings(follows=folder / "f.csv", sentiment_range=ANY)
    return timed(read_inputs, folder / "m.csv", settings)[0], peak_gigabytes()


def _row(name: str, small: Sequence[tuple], large: Sequence[tuple]) -> list[str]:
    """Each repeat at each size gives seconds and gigabytes."""
    few, little, *_ = zip(*small, strict=True)
    many, much, *_ = zip(*large, strict=True)
    growth = ratios(many, few)
    seconds = [spread(each, ".2f", " s") for each in (few, many)]
    return [name, *seconds, spread(growth, ".1f", "×"), f"{max(much) / max(little):.1f}×", at_most(TARGET, growth, "×")]


def _publishing_rows(folders: Sequence[Path], repeats: int) -> list[list[str]]:
    """Each size has a server of its own, so here it is the round and its reference that take turns."""
    small, large = (publishing.measure(folder, "true.slant", repeats) for folder in folders)
    rounds = ([(seconds, size.gigabytes) for seconds in size.rounds] for size in (small, large))
    bare = [spread(size.bare, ".2f", " s") for size in (small, large)]
    growth = spread(ratios(large.bare, small.bare), ".1f", "×")
    return [_row("Publishing round", *rounds), ["For reference, a bare read and `MSET`", *bare, growth, "", ""]]


def _rounds_on_a_cluster(folder: Path, repeats: int) -> list[float]:
    with closing(RedisCluster(folder)) as cluster:
        publishing.fill(cluster.nodes[0].url, folder, "true.slant")
        publisher = publishing.whole_rounds(cluster.nodes[0].url)
        publisher.step()
        return [timed(publisher.step)[0] for _ in range(repeats)]


def main() -> None:
    given = options(__doc__, users=100_000, repeats=3)
    users = given.users
    with servers() as stack:
        small = stack.folder / "small"
        large = stack.folder / "large"
        prepare(stack, small, users)
        prepare(stack, large, 10 * users)
        works: dict[str, Callable[[Path], tuple]] = {
            "Ingest": partial(_ingesting, stack),
            "Reading both CSV files": partial(apart, _read_files),
            "Fit with fixed decays": lambda folder: apart(fitting.measure, folder, fitting.FIXED),
        }
        rows = []
        for name, work in works.items():
            runs = in_turns(given.repeats, {folder: partial(work, folder) for folder in (small, large)})
            rows.append(_row(name, runs[small], runs[large]))
        rows += _publishing_rows((small, large), given.repeats)
        print_table(["Work", f"{users:,} users", f"{10 * users:,}", "Time", "Memory", "Target"], rows)

        rows = []
        for name, extreme in EXTREMES.items():
            seconds, peak, info = apart(fitting.measure, small, {}, extreme)
            rows.append([name, f"{seconds:.1f}", f"{peak:.2f} GB", info["trimmed_users"], info["unconverged_users"]])
        header = [f"One adaptive fit of {users:,} users, of whom one", "Seconds", "Memory", "Trimmed", "Unconverged"]
        print_table(header, rows)
        seconds = spread(_rounds_on_a_cluster(small, given.repeats), unit=" s")
        print(f"On a Redis Cluster of three nodes, one round for {users:,} users takes {seconds}.")


if __name__ == "__main__":
    main()
