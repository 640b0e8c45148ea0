"""`slant serve` with one worker and a token, and `slant export`, among a million users.

python -m benchmarks.serving [--users N] [--requests N] [--repeats N] [--parts lookups,export] [--folder DIR]

A folder keeps the community and its model, for the next run.
"""

import json
import os
import random
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from tests.support.stack import SLANT, eventually

from . import fitting, publishing
from .common import apart, options, peak_gigabytes
from .community import write_community
from .figures import at_least, at_most, in_turns, print_table, ratios, spread
from .load import Load, generate

_TOKEN = "only-for-the-benchmark"
_CONNECTIONS = 64
_STORED_REQUESTS = 20_000  # in each repeat
_PACED_SECONDS = 8
_OTHER_REQUESTS = 400
_MEMORY_READINGS = 5


def request(target: str, body: str = "") -> bytes:
    head = f"{'POST' if body else 'GET'} {target} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {_TOKEN}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


class Target:
    def __init__(self, process: psutil.Process, port: int) -> None:
        self.process = process
        self.port = port

    def load(self, make: Callable[[], bytes], count: int, connections: int, rate: float | None = None) -> Load:
        return generate(self.port, (make() for _ in range(count)), connections, rate)

    def saturate(self, make: Callable[[], bytes]) -> tuple[float, float, float]:
        """Requests a second, and the processor's microseconds for each: the server's and the generator's."""
        before = sum(self.process.cpu_times()[:2])
        load = self.load(make, _STORED_REQUESTS, _CONNECTIONS)
        used = sum(self.process.cpu_times()[:2]) - before
        return load.rate, 1e6 * used / _STORED_REQUESTS, 1e6 * load.own_cpu_seconds / _STORED_REQUESTS

    def megabytes(self) -> float:
        return self.process.memory_info().rss / 1e6


@contextmanager
def started(command: Callable[[int], list[object]], url: str) -> Iterator[Target]:
    port = free_port()

    def listens() -> bool:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True
        return False

    with psutil.Popen(list(map(str, command(port))), env=os.environ | {"SLANT_REDIS": url}) as process:
        try:
            eventually(listens)
            yield Target(process, port)
        finally:
            process.terminate()


def p99(load: Load) -> float:
    return 1000 * float(np.quantile(load.waits, 0.99))


def lookups(ours: Target, bare: Target, users: list[str], repeats: int, requests: int) -> Iterator[list[str]]:
    def stored() -> bytes:
        return request(f"/v1/forecast?user={random.choice(users)}")

    runs = in_turns(repeats, {"ours": partial(ours.saturate, stored), "bare": partial(bare.saturate, stored)})
    (rates, costs, generating), (bare_rates, bare_costs, _) = (zip(*runs[name], strict=True) for name in runs)
    ratio = ratios(rates, bare_rates)
    beside = f"Bare: {spread(bare_rates, ',.0f')}, ratio {spread(ratio)}"
    yield ["A stored record, requests/s", spread(rates, ",.0f"), beside, at_least(0.6, ratio)]
    beside = f"Bare: {spread(bare_costs, '.0f')}; the generator: {spread(generating, '.0f')}"
    yield ["Its processor time, µs", spread(costs, ".0f"), beside, ""]

    def p99_at_half(target: Target, most: Sequence[float]) -> float:
        rate = float(np.median(most)) / 2
        return p99(target.load(stored, int(rate * _PACED_SECONDS), _CONNECTIONS, rate))

    waits = in_turns(
        repeats, {"ours": partial(p99_at_half, ours, rates), "bare": partial(p99_at_half, bare, bare_rates)}
    )
    beside = f"Bare: {spread(waits['bare'], '.1f')}"
    yield ["Its p99 at half that rate, ms", spread(waits["ours"], ".1f"), beside, at_most(10, waits["ours"])]

    kinds = {
        "100 users in one request": (
            25,
            lambda: request("/v1/forecasts", json.dumps({"users": random.sample(users, 100)})),
        ),
        "Other horizons": (30, lambda: request(f"/v1/forecast?user={random.choice(users)}&horizons=90m,2d")),
        "A ranking of 100": (30, lambda: request(f"/v1/ranking?by={random.choice(['negative', 'changed'])}&count=100")),
    }
    for name, (target, make) in kinds.items():
        ours.load(make, 10, 1)  # the first computed one loads the kernels
        loads = [ours.load(make, _OTHER_REQUESTS, 1) for _ in range(repeats)]
        medians = [1000 * float(np.median(load.waits)) for load in loads]
        tails = list(map(p99, loads))
        yield [f"{name}, p99 in ms", spread(tails, ".1f"), f"Median {spread(medians, '.1f')}", at_most(target, tails)]

    sizes = [ours.megabytes()]
    for _ in range(_MEMORY_READINGS):
        ours.load(stored, requests // _MEMORY_READINGS, _CONNECTIONS)
        sizes.append(ours.megabytes())
    peak = 1000 * peak_gigabytes(ours.process.pid)
    beside = f"Over {requests:,} more requests: {', '.join(f'{size:.0f}' for size in sizes)}"
    yield ["The server's peak memory, MB", f"{peak:.0f}", beside, at_most(400, [peak])]


def export(url: str, path: Path) -> list[str]:
    begun = time.perf_counter()
    gigabytes = cpu = 0.0
    with psutil.Popen([*SLANT, "export", "-o", path, "--redis", url], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(IndexError, OSError, psutil.Error):  # it has just ended
                gigabytes, cpu = peak_gigabytes(process.pid), sum(process.cpu_times()[:2])
            time.sleep(0.05)
    seconds = time.perf_counter() - begun
    beside = (
        f"{cpu:.1f} s of the processor, {gigabytes:.2f} GB of memory, a file of {path.stat().st_size / 1e6:,.0f} MB"
    )
    path.unlink()
    targets = f"{at_most(30, [seconds], ' s')}; {at_most(1, [gigabytes], ' GB')}"
    return [f"Export to `{path.suffix}`, s", f"{seconds:.1f}", beside, targets]


def publish(url: str) -> None:
    publishing.whole_rounds(url).step()


def main() -> None:
    given = options(__doc__, users=1_000_000, requests=1_000_000, repeats=3, parts="lookups,export", folder="")
    rows = []
    with ExitStack() as stack:
        work = Path(stack.enter_context(TemporaryDirectory()))
        folder = Path(given.folder or work)
        if not (folder / "adaptive.slant").exists():
            print(apart(write_community, folder, given.users)[1])
            apart(fitting.measure, folder, {})
        url = stack.enter_context(redis_server(free_port())).connection_url
        users = apart(publishing.fill, url, folder, "adaptive.slant")
        apart(publish, url)
        (work / "tokens").write_text(_TOKEN)
        serve = [*SLANT, "serve", "--token-file", work / "tokens", "--metrics-address", "127.0.0.1:0", "--address"]
        uvicorn = [sys.executable, "-m", "uvicorn", "benchmarks.load:bare_handler", "--lifespan=off", "--no-access-log"]
        uvicorn += ["--no-proxy-headers", "--log-level=error", "--port"]
        ours = stack.enter_context(started(lambda port: [*serve, f"127.0.0.1:{port}"], url))
        bare = stack.enter_context(started(lambda port: [*uvicorn, port], url))
        try:
            if "lookups" in given.parts:
                rows.extend(lookups(ours, bare, users, given.repeats, given.requests))
            if "export" in given.parts:
                rows.extend(export(url, work / f"all.{suffix}") for suffix in ("parquet", "csv", "jsonl"))
        finally:  # a run that is interrupted keeps its minutes of work
            print_table([f"Among {len(users):,} users", "Figure", "Beside", "Target"], rows, text=(0, 2, 3))


if __name__ == "__main__":
    main()
