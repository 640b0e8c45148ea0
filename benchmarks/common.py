"""What the benchmarks share: options, timing, fresh processes and servers."""

import argparse
import multiprocessing
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from tests.support.brokers import apache_kafka_available, start_kafka
from tests.support.data import ROOT
from tests.support.stack import Stack


def options(description: str | None, **defaults: int | str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    return parser.parse_args()


def timed(work: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments, **named)
    return time.perf_counter() - started, result


def peak_gigabytes(process: int | str = "self") -> float:
    """Of one process alone: `getrusage` would start from its parent's."""
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[0]) * 1024 / 1e9


def processor_seconds(process: int) -> float:
    return sum(psutil.Process(process).cpu_times()[:2])


def fresh_processes() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a fresh process, so that its peak memory is the work's own."""
    with fresh_processes() as pool:
        return pool.submit(work, *arguments).result()


def peer(script: str, *arguments: object) -> str:
    """Run one of `benchmarks/peers` in their own environment, and return what it prints."""
    if not (python := ROOT / ".venv-peers/bin/python").exists():
        raise SystemExit("the peers are not installed: make .venv-peers/.ready")
    command = [python, "-Wignore", ROOT / f"benchmarks/peers/{script}.py", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def servers() -> Iterator[Stack]:
    """Apache Kafka and Redis or Valkey, with an empty topic of four partitions."""
    if not apache_kafka_available():
        raise SystemExit("this needs Apache Kafka, and so Java and Maven")
    with (
        start_kafka() as kafka,
        redis_server(free_port()) as valkey,
        TemporaryDirectory() as folder,
        closing(Stack(kafka, valkey.connection_url, Path(folder))) as stack,
    ):
        kafka.create_topic(stack.topic)
        yield stack
