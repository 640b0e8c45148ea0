"""`slant run` under steady load with subjects and repeats; it fails if any memory keeps growing.

python -m benchmarks.soak [--minutes N]

Event time runs 1,000 times faster than the clock, so that every window and horizon fills and turns over.
"""

import sys
import time

import numpy as np

from slant_core import follower_graph
from tests.support.data import write_follows
from tests.support.stack import Stack, encode, eventually

from .common import options, servers
from .figures import print_table

USERS = 2000
SUBJECTS = 5
RATE = 500
SPEED = 1000
ALLOWED_GROWTH = 1.05
# The refit has one size at rest and another at work, and a median would jump between them with its share of the time.
PERCENTILES = (10, 90)
FLAGS = (
    "--clock stream --refit-every 15s --window 1d --keep-archive 2d --page-address :0 "
    "--subject-field about --id-field id --dedupe-window 10000"
)
ROLES = ("consume", "publish", "refit")
SIZES = [f'process_resident_memory_bytes{{role="{role}"}}' for role in ROLES]


def redis_without_models(stack: Stack) -> int:
    """Models differ threefold in size with what a fit keeps, so they are bounded by their number instead."""
    models = list(stack.redis.scan_iter(stack.keys.model("*"), 10_000))
    assert len(models) <= stack.settings().keep_models + 1
    held = sum(stack.redis.memory_usage(key, samples=0) or 0 for key in models)
    return stack.redis.info("memory")["used_memory"] - held


def soak(stack: Stack, seconds: int) -> list[list[float]]:
    """Megabytes held by each role and by Redis, every second."""
    follows = follower_graph(USERS, seed=0)
    random = np.random.default_rng(0)
    samples = []
    graph = write_follows(stack.folder / "follows.csv", follows)
    service = stack.start("run", *FLAGS.split(), "--follows", graph)
    service.wait_for("consuming partitions")
    eventually(lambda: all(name in service.metrics() for name in SIZES))
    stances = random.normal(0, 0.3, (USERS, 1)) + random.normal(0, 0.2, (USERS, SUBJECTS))
    started = time.monotonic()
    for second in range(seconds):
        time.sleep(max(started + second - time.monotonic(), 0))
        authors = random.integers(USERS, size=RATE)
        subjects = random.integers(SUBJECTS, size=RATE)
        times = 1e9 + SPEED * (second + np.sort(random.random(RATE)))
        rows = zip(authors, times, random.normal(stances[authors, subjects], 0.2), subjects, strict=True)
        values = [
            encode(follows.users[author], float(at), float(sentiment), about=f"s{subject}", id=second * RATE + n)
            for n, (author, at, sentiment, subject) in enumerate(rows)
        ]
        stack.produce(values)
        stack.produce([*values[: RATE // 10], b"broken"])  # each repeat goes to the same partition
        metrics = service.metrics()
        held = [metrics[name] for name in SIZES]
        samples.append([size / 1e6 for size in (*held, redis_without_models(stack))])
    eventually(lambda: stack.applied() == seconds * RATE)
    refits = service.metrics()["slant_refit_seconds_count"]
    service.stop()
    assert "starting it again" not in service.output, service.output
    print(f"{seconds * RATE:,} messages from {USERS:,} users, all applied; {refits:.0f} refits")
    return samples


def main() -> None:
    seconds = 60 * options(__doc__, minutes=20).minutes
    with servers() as stack:
        samples = soak(stack, seconds)
    rows = []
    growing = []
    for name, sizes in zip((*ROLES, "Redis"), np.array(samples).T, strict=True):
        quarters = np.array([np.percentile(part, PERCENTILES) for part in np.array_split(sizes, 4)])
        rows.append([name, *(f"{low:.1f}–{high:.1f}" for low, high in quarters)])
        if (quarters[3] > ALLOWED_GROWTH * quarters[1]).any():
            growing.append(name)
    print_table(["MB, 10th to 90th percentile", "Quarter 1", "2", "3", "4"], rows)
    if growing:
        sys.exit(f"memory grew by over {ALLOWED_GROWTH - 1:.0%} after the first quarter: {', '.join(growing)}")


if __name__ == "__main__":
    main()
