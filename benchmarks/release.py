"""Today's roles beside those of release 2fb24c7, in turns, on the same servers.

python -m benchmarks.release [--users N] [--messages N] [--seconds N] [--repeats N] [--parts ingest,publishing]
"""

import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from slant_core import Messages
from streamer.messages.subjects import STANDARD_FIELD
from tests.support.data import ROOT
from tests.support.stack import Stack, eventually

from . import latency, silence
from .common import apart, options, peak_gigabytes, servers
from .community import traffic, write_community
from .figures import in_turns, print_table, ratios, spread
from .ingest import Group
from .service import CHANGES, LONGEST_WAIT, WHOLE_ROUNDS, rounds_of, serving
from .subjects import on_distinct_pairs

_FIT = """
import pickle, sys
from pathlib import Path
from slant_core import fit, save_model
folder = Path(sys.argv[1])
inputs = [pickle.loads((folder / name).read_bytes()) for name in ("messages", "follows")]
save_model(fit(*inputs), folder / "adaptive.slant")
"""


def with_code(folder: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    """The roles that the work starts run the code in this folder."""
    with patch.dict(os.environ, PYTHONPATH=str(folder)):
        return work(*arguments)


@contextmanager
def fitted_by(code: Path, users: int) -> Iterator[Path]:
    """Both releases serve the earlier one's model, since it may not read today's."""
    with TemporaryDirectory() as name:
        apart(write_community, Path(name), users)
        subprocess.run([sys.executable, "-c", _FIT, name], cwd=code, check=True)
        yield Path(name)


def ingest_rates(shared: Stack, folders: list[Path], messages: Messages, repeats: int) -> list[list[float]]:
    """Each first takes the messages once, so that its cache is warm."""
    settings = {"SLANT_SUBJECT_FIELD": STANDARD_FIELD} if messages.subjects else {}
    shared.redis.flushall()
    with ExitStack() as stacks, patch.dict(os.environ, settings):
        works = {}
        for folder in folders:
            stack = Stack(shared.kafka, shared.redis_url, Path(stacks.enter_context(TemporaryDirectory())))
            works[folder] = partial(with_code(folder, Group, stacks.enter_context(closing(stack)), 1).rate, messages)
        return [rates[1:] for rates in in_turns(1 + repeats, works).values()]


def whole_round(shared: Stack, community: Path) -> tuple[float, float]:
    """The seconds of a typical one, and the publisher's peak gigabytes."""
    with serving(shared, community, WHOLE_ROUNDS) as service:
        seconds = []
        for count in range(3, 6):
            eventually(lambda count=count: time.sleep(0.2) or rounds_of(service.publisher) >= count, LONGEST_WAIT)
            seconds.append(service.stack.client.status().round_seconds)
        return float(np.median(seconds)), peak_gigabytes(service.publisher.process.pid)


def publishing(shared: Stack, community: Path, seconds: int) -> tuple[float, ...]:
    run = latency.measure(shared, community, CHANGES, latency.RATE, seconds)
    cores, _ = silence.cost(shared, community, (), 3, seconds)
    return run.median, run.p99, cores, *whole_round(shared, community)


def row(name: str, style: str, released: list[float], today: list[float]) -> list[str]:
    return [name, spread(released, style), spread(today, style), spread(ratios(today, released))]


def main() -> None:
    given = options(__doc__, users=100_000, messages=500_000, seconds=15, repeats=3, parts="ingest,publishing")
    rows = []
    with servers() as shared, TemporaryDirectory() as released:
        with tarfile.open(ROOT / "tests/released/2fb24c7.tar.gz") as archive:
            archive.extractall(released, filter="data")
        subprocess.run([sys.executable, "-m", "streamer.kernels"], cwd=released, check=True)
        folders = [Path(released), ROOT]
        if "ingest" in given.parts:
            for name, messages in (
                ("Zipf", traffic(given.messages, given.users, 1.0)),
                ("10,000 subjects", on_distinct_pairs(given.messages, given.users, 10_000)),
            ):
                rates = ingest_rates(shared, folders, messages, given.repeats)
                rows.append(row(f"Ingest, {name}, messages/s", ",.0f", *rates))
        if "publishing" in given.parts:
            with fitted_by(Path(released), given.users) as community:
                works = {
                    each: partial(with_code, each, publishing, shared, community, given.seconds) for each in folders
                }
                figures = (zip(*runs, strict=True) for runs in in_turns(given.repeats, works).values())
                names = ("Message to record, median s", "Its 99th percentile", "Silent topic, cores")
                names += ("Whole round, s", "Its peak memory, GB")
                rows += [row(name, ".3f", *both) for name, *both in zip(names, *figures, strict=True)]
    print_table([f"{given.users:,} users", "2fb24c7", "Today", "Ratio"], rows)


if __name__ == "__main__":
    main()
