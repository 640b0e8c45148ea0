"""The one way in which kernels are compiled and run in parallel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from .arrays import Floats, Report, cores, unreported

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


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """In a kernel, `prefetch(array, row)` asks for that row to be brought into the cache. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        held, bytes_, flag = (
            context.make_array(array)(context, builder, arguments[0]),
            cgutils.voidptr_t,
            ir.IntType(32),
        )
        offset = builder.mul(
            context.cast(builder, arguments[1], row, numba.intp), builder.extract_value(held.strides, 0)
        )
        call = builder.module.declare_intrinsic(
            "llvm.prefetch", [bytes_], ir.FunctionType(ir.VoidType(), [bytes_, *[flag] * 3])
        )
        # For reading, to be kept close, and as data.
        builder.call(call, [builder.gep(builder.bitcast(held.data, bytes_), [offset]), flag(0), flag(3), flag(1)])

    return numba.void(array, row), generate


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
    with _libraries().limit(limits=1), ThreadPoolExecutor(cores()) as pool:
        for done, _ in enumerate(pool.map(lambda bounds: solve(*bounds), slices), 1):
            report(done / len(slices))


@cache
def _libraries() -> Any:
    """Finding the loaded BLAS libraries takes milliseconds, which short jobs would pay each time."""
    return ThreadpoolController()
