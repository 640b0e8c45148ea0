"""The one way in which kernels are compiled and run in parallel."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from .arrays import Floats, Report, unreported

Function = TypeVar("Function", bound=Callable[..., Any])

_WORK_PER_SLICE = 200_000
_MAX_SLICES = 256


def kernel(function: Function) -> Function:
    """Compile and cache. Sums may be reordered to vectorise; NaN and infinity keep their meaning."""
    jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # no folder can be written, as on a read-only file system
        return cast(Function, jit()(function))


def slices_of(cost: Floats, count: int) -> list[tuple[int, int]]:
    """At most so many, of about equal cost."""
    total = np.cumsum(cost)
    cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count)
    return list(pairwise(sorted({0, *cuts.tolist(), len(cost)})))


def for_slices(solve: Callable[[int, int], None], cost: Floats, report: Report = unreported) -> None:
    """Call `solve(first, stop)` on threads, for slices of about equal cost that cover every index."""
    slices = slices_of(cost, int(np.clip(cost.sum() // _WORK_PER_SLICE, 1, _MAX_SLICES)))
    if len(slices) == 1:
        solve(*slices[0])
        report(1.0)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        for done, _ in enumerate(pool.map(lambda bounds: solve(*bounds), slices), 1):
            report(done / len(slices))
