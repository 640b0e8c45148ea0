"""Ingest with subjects beside ingest without, and what a pair costs.

python -m benchmarks.subjects [--pairs N] [--users N] [--subjects N] [--repeats N]

Every message is on a pair of its own, so each has a record written. The namespace starts empty.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from slant_core import Messages
from slant_core.data import Subjects
from streamer.messages.subjects import STANDARD_FIELD
from streamer.store.namespace import Namespace
from streamer.store.replica.tables import StateTables
from streamer.store.replica.user_index import UserIndex
from tests.support.stack import Stack

from .common import options, servers, timed
from .community import traffic
from .figures import at_least, at_most, in_turns, print_table, ratios, spread
from .ingest import PARTITIONS, filled_topic, ingest, ingest_rate


def on_distinct_pairs(pairs: int, users: int, subjects: int) -> Messages:
    author, codes = np.divmod(np.random.default_rng(0).choice(users * subjects, pairs, replace=False), subjects)
    about = Subjects([f"subject{number}" for number in range(subjects)], np.arange(pairs + 1), codes)
    return replace(traffic(pairs, users, 0.0), author=author, subjects=about)


def reading_seconds(stack: Stack) -> list[float]:
    """For the state that is in Redis: a publisher's first read of it, and its second."""
    (key,) = stack.redis.scan_iter("slant:*:layout")
    namespace = Namespace(stack.redis, key.decode().split(":")[1])
    user_index = UserIndex()
    return [timed(StateTables, namespace, namespace.layout(), user_index)[0] for _ in range(2)]


def main() -> None:
    given = options(__doc__, pairs=1_000_000, users=100_000, subjects=10_000, repeats=2)
    print(f"{given.pairs:,} pairs of {given.users:,} users and {given.subjects:,} subjects, {PARTITIONS} partitions")
    messages = on_distinct_pairs(given.pairs, given.users, given.subjects)
    with servers() as stack:
        ingest_rate(filled_topic(stack, "warm-up", messages[:1000]), 1000)
        without = filled_topic(stack, "subjects", messages)
        settings = {"with": replace(without, subject_field=STANDARD_FIELD), "without": without}
        works = {name: partial(ingest, stack, each, len(messages)) for name, each in settings.items()}
        # In this order, so that the last run leaves its pairs in Redis.
        runs = in_turns(given.repeats, works if given.repeats % 2 == 0 else dict(reversed(works.items())))
        first, second = reading_seconds(stack)
    rates = {name: [run.rate for run in runs[name]] for name in runs}
    ratio = ratios(rates["with"], rates["without"])
    stored = {name: np.array([run.bytes_stored for run in runs[name]]) for name in runs}
    per_pair = (stored["with"] - stored["without"]) / given.pairs
    rows = [
        ["Ingest without subjects, messages/s", spread(rates["without"], ",.0f"), ""],
        ["Ingest with subjects, messages/s", spread(rates["with"], ",.0f"), ""],
        ["With over without", spread(ratio), at_least(0.5, ratio)],
        ["Bytes of Redis a pair", spread(per_pair, ".0f"), at_most(300, per_pair)],
        ["Reading the whole state, first and again", f"{first:.1f} s, {second:.1f} s", ""],
    ]
    print_table(["Figure", "Measured", "Target"], rows, text=(0, 2))


if __name__ == "__main__":
    main()
