"""A live lookup at three horizons, of random users of a fitted community.

python -m benchmarks.live [--users N] [--lookups N]
"""

import time
from contextlib import closing

import numpy as np

from streamer import Client
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server

from . import publishing
from .common import apart, options, timed
from .figures import at_most
from .service import fitted_community

HORIZONS = ["90m", "6h", "2d"]


def one_round(url: str) -> None:
    """It stores the context and the forcing."""
    with closing(publishing.whole_rounds(url)) as publisher:
        publisher.step()


def report(url: str, users: list[str], lookups: int) -> None:
    chosen = np.random.default_rng(0).integers(len(users), size=lookups)
    with Client(url) as client:
        assert not client.live(users[0], HORIZONS, stale_after=86400).stale
        started = time.process_time()
        waits = [1000 * timed(client.live, users[row], HORIZONS)[0] for row in chosen]
        busy = 1000 * (time.process_time() - started) / lookups
    median, p99 = np.quantile(waits, [0.5, 0.99])
    print(f"{len(users):,} users: median {median:.1f} ms (target {at_most(15, [median], ' ms')}), ", end="")
    print(f"99th percentile {p99:.1f} ms, and a mean of {busy:.1f} ms of the client's processor")


def main() -> None:
    given = options(__doc__, users=1_000_000, lookups=500)
    with fitted_community(given.users) as folder, redis_server(free_port()) as server:
        users = apart(publishing.fill, server.connection_url, folder, "adaptive.slant")
        apart(one_round, server.connection_url)
        report(server.connection_url, users, given.lookups)


if __name__ == "__main__":
    main()
