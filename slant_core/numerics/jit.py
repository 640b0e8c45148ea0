"""The one way in which kernels are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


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
        held = context.make_array(array)(context, builder, arguments[0])
        bytes_ = cgutils.voidptr_t
        flag = ir.IntType(32)
        offset = builder.mul(
            context.cast(builder, arguments[1], row, numba.intp), builder.extract_value(held.strides, 0)
        )
        call = builder.module.declare_intrinsic(
            "llvm.prefetch", [bytes_], ir.FunctionType(ir.VoidType(), [bytes_, *[flag] * 3])
        )
        # For reading, to be kept close, and as data.
        builder.call(call, [builder.gep(builder.bitcast(held.data, bytes_), [offset]), flag(0), flag(3), flag(1)])

    return numba.void(array, row), generate
