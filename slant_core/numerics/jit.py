"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba reads its index before it checks the source, and fails if that names a class which has been renamed."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (AttributeError, ImportError, TypeError, EOFError, UnpicklingError):
            self.flush()
            return None


def kernel(function: Function) -> Function:
    """Compile and cache. Sums may be reordered to vectorise; NaN and infinity keep their meaning."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})(function)
    with suppress(RuntimeError):  # no folder can be written, as on a read-only file system
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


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
