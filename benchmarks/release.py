"""Today's roles beside those of release 2fb24c7, in turns, on the same servers.

python -m benchmarks.release [--users N] [--messages N] [--seconds N] [--repeats N] [--parts ingest,publishing]
"""

import os
import subprocess
import sys
import tarfile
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
from .common import apart, options, peak_gigabytes, processor_seconds, servers
from .community import traffic, write_community
from .figures import in_turns, print_table, ratios, spread
from .ingest import Group
from .service import CHANGES, LONGEST_WAIT, WHOLE_ROUNDS, serving
from .subjects import on_distinct_pairs

Figures = tuple[float, ...]

_ROUNDS = 6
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


def ingest(group: Group, messages: Messages) -> Figures:
    """Messages a second, and in a second of the processor."""
    before = group.busy_seconds()
    return group.rate(messages), len(messages) / (group.busy_seconds() - before)


def ingest_rates(shared: Stack, folders: list[Path], messages: Messages, repeats: int) -> list[list[Figures]]:
    """Each first takes the messages once, so that its cache is warm."""
    settings = {"SLANT_SUBJECT_FIELD": STANDARD_FIELD} if messages.subjects else {}
    shared.redis.flushall()
    with ExitStack() as stacks, patch.dict(os.environ, settings):
        works = {}
        for folder in folders:
            stack = Stack(shared.kafka, shared.redis_url, Path(stacks.enter_context(TemporaryDirectory())))
            works[folder] = partial(ingest, with_code(folder, Group, stacks.enter_context(closing(stack)), 1), messages)
        return [rates[1:] for rates in in_turns(1 + repeats, works).values()]


def whole_round(shared: Stack, community: Path) -> Figures:
    """The seconds of a typical one, the processor's seconds for one, and the publisher's peak gigabytes."""
    with serving(shared, community, WHOLE_ROUNDS) as service:
        process = service.publisher.process.pid
        status = service.stack.client.status
        seconds = []
        busy = []
        for _ in range(_ROUNDS):
            last = status().published_at
            eventually(lambda last=last: status().published_at > last, LONGEST_WAIT)
            busy.append(processor_seconds(process))
            seconds.append(status().round_seconds)
        return float(np.median(seconds)), float(np.median(np.diff(busy))), peak_gigabytes(process)


def publishing(shared: Stack, community: Path, seconds: int) -> Figures:
    run = latency.measure(shared, community, CHANGES, latency.RATE, seconds)
    cores, _ = silence.cost(shared, community, (), 3, seconds)
    return run.median, run.p99, cores, *whole_round(shared, community)


def compared(names: list[str], style: str, released: list[Figures], today: list[Figures]) -> list[list[str]]:
    """A row for each figure."""
    figures = zip(names, np.transpose(released), np.transpose(today), strict=True)
    return [[name, spread(old, style), spread(new, style), spread(ratios(new, old))] for name, old, new in figures]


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
                rows += compared([f"Ingest, {name}, messages/s", "The same, by processor time"], ",.0f", *rates)
        if "publishing" in given.parts:
            with fitted_by(Path(released), given.users) as community:
                works = {
                    each: partial(with_code, each, publishing, shared, community, given.seconds) for each in folders
                }
                names = ["Message to record, median s", "Its 99th percentile", "Silent topic, cores"]
                names += ["Whole round, s", "The same, by processor time", "Its peak memory, GB"]
                rows += compared(names, ".3f", *in_turns(given.repeats, works).values())
    print_table([f"{given.users:,} users", "2fb24c7", "Today", "Ratio"], rows)


if __name__ == "__main__":
    main()
