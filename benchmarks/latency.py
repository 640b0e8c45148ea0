"""From a message being produced to its author's forecast changing, under steady load and default settings.

python -m benchmarks.latency [--users N] [--rate N] [--seconds N] [--repeats N]

Each probe is a new user's first message, so that the change is unmistakable: her record appears.
Each repeat has fresh roles and an empty namespace, so that it includes the onset of the load.
"""

import time
from contextlib import closing
from itertools import compress, count
from typing import NamedTuple

import numpy as np
from confluent_kafka import Producer

from slant_core import Model, fit, random_model, simulate
from tests.support.stack import Stack, encode

from .common import options, servers
from .community import shuffled_graph
from .figures import at_most, print_table, spread

TICK = 0.01
TICKS_PER_PROBE = 3
LONGEST_WAIT = 10


class Run(NamedTuple):
    rate: float
    probes: int
    median: float
    p99: float
    last_round: float


def probe(stack: Stack, model: Model, rate: int, seconds: int) -> Run:
    stack.kafka.create_topic(stack.topic)
    stack.activate(model)
    stack.start("consume")
    stack.start("publish").wait_for("status: current")
    random = np.random.default_rng(0)
    pending = {}
    waits = []
    with closing(Producer({"bootstrap.servers": stack.kafka.address})) as producer:
        started = time.time()
        for tick in count():
            probing = tick * TICK < seconds
            if not probing and not pending:
                break
            assert tick * TICK < seconds + LONGEST_WAIT, f"{len(pending)} probes had no forecast after ten seconds"
            time.sleep(max(started + tick * TICK - time.time(), 0))
            users = [model.users[row] for row in random.integers(len(model.users), size=int(rate * TICK))]
            if probing and tick % TICKS_PER_PROBE == 0:
                users.append(f"probe{tick}")
                pending[stack.keys.forecast(users[-1])] = time.time()
            for user in users:
                producer.produce(stack.topic, encode(user, time.time(), random.normal(0, 0.3)), user)
            producer.poll(0)
            if pending:
                for key in compress(list(pending), stack.redis.mget(pending)):
                    waits.append(time.time() - pending.pop(key))
        achieved = rate * TICK * tick / (time.time() - started)
    return Run(achieved, len(waits), *np.quantile(waits, [0.5, 0.99]), stack.client.status().round_seconds)


def main() -> None:
    given = options(__doc__, users=10_000, rate=5000, seconds=12, repeats=3)
    follows = shuffled_graph(given.users)
    model = fit(simulate(random_model(follows, rate=1 / 86400, seed=0), 10 * 86400, seed=0), follows)
    runs = []
    with servers() as shared:
        for _ in range(given.repeats):
            with closing(Stack(shared.kafka, shared.redis_url, shared.folder)) as stack:
                runs.append(probe(stack, model, given.rate, given.seconds))
    rates, probes, medians, tails, rounds = zip(*runs, strict=True)
    print(f"{given.users:,} users, {model.A.nnz:,} influences, {given.repeats} runs of {probes[0]:,} probes")
    print_table(
        ["Messages/s", "Median, s", "99th percentile, s", "Target", "Last round, s"],
        [[spread(rates, ",.0f"), spread(medians), spread(tails), at_most(1, tails, " s"), spread(rounds)]],
        text=(),
    )


if __name__ == "__main__":
    main()
