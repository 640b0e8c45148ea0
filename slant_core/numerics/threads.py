"""Work on every core. Kernels, NumPy and SciPy release the interpreter's lock, so threads are enough."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .arrays import Floats, Report, unreported

_WORK_PER_SLICE = 200_000
_MAX_SLICES = 256


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def slices_of(cost: Floats, count: int) -> list[tuple[int, int]]:
    """At most so many, of about equal cost."""
    total = np.cumsum(cost)
    cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count)
    return list(pairwise(sorted({0, *cuts.tolist(), len(cost)})))


def for_slices(solve: Callable[[int, int], None], cost: Floats, report: Report = unreported) -> None:
    """Call `solve(first, stop)` for slices of about equal cost that cover every index."""
    on_threads(solve, slices_of(cost, int(np.clip(cost.sum() // _WORK_PER_SLICE, 1, _MAX_SLICES))), report)


def on_threads(
    solve: Callable[[int, int], None], slices: Sequence[tuple[int, int]], report: Report = unreported
) -> None:
    if len(slices) == 1:
        solve(*slices[0])
        report(1.0)
        return
    with single_threaded_blas(), ThreadPoolExecutor(cores()) as pool:
        for done, _ in enumerate(pool.map(lambda bounds: solve(*bounds), slices), 1):
            report(done / len(slices))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS's own threads spin while they wait, which takes the cores from any other work."""
    with _libraries().limit(limits=1):
        yield


@cache
def _libraries() -> Any:
    """Finding the loaded BLAS libraries takes milliseconds, which short jobs would pay each time."""
    return ThreadpoolController()
