"""From a message being produced to its author's forecast changing, under steady load and default settings.

python -m benchmarks.latency [--users N] [--rate N] [--seconds N]

Each probe is a new user's first message, so that the change is unmistakable: her record appears.
"""

import statistics
import time
from contextlib import closing

import numpy as np
from confluent_kafka import Producer

from slant_core import fit, follower_graph, random_model, simulate
from tests.support.stack import encode

from .common import options, servers

TICK, TICKS_PER_PROBE = 0.01, 3


def main() -> None:
    given, random = options(__doc__, users=10_000, rate=5000, seconds=40), np.random.default_rng(0)
    follows = follower_graph(given.users, 30, seed=0)
    model = fit(simulate(random_model(follows, rate=1 / 86400, seed=0), 10 * 86400, seed=0), follows)
    with servers() as stack, closing(Producer({"bootstrap.servers": stack.kafka.address})) as producer:
        stack.activate(model)
        stack.start("consume")
        stack.start("publish").wait_for("status: current")
        pending, waits, started, ticks = {}, [], time.time(), int(given.seconds / TICK)
        for tick in range(ticks + int(10 / TICK)):
            time.sleep(max(started + tick * TICK - time.time(), 0))
            users = [follows.users[row] for row in random.integers(given.users, size=int(given.rate * TICK))]
            if tick < ticks and tick % TICKS_PER_PROBE == 0:
                users.append(f"probe{tick}")
                pending[stack.keys.forecast(users[-1])] = time.time()
            for user in users:
                producer.produce(stack.topic, encode(user, time.time(), random.normal(0, 0.3)), user)
            producer.poll(0)
            if not pending and tick >= ticks:
                break
            for key, record in zip(list(pending), stack.redis.mget(pending) if pending else [], strict=True):
                waits += [time.time() - pending.pop(key)] if record else []
        assert not pending, f"{len(pending)} probes had no forecast after ten seconds"
        sent, status = given.rate * TICK * tick / (time.time() - started), stack.client.status()
    print(f"{given.users:,} users, {model.A.nnz:,} influences, {sent:,.0f} messages/s, {len(waits):,} probes: ", end="")
    print(f"median {statistics.median(waits):.2f} s, p99 {statistics.quantiles(waits, n=100)[98]:.2f} s; ", end="")
    print(f"the last round took {status.round_seconds:.2f} s")


if __name__ == "__main__":
    main()
