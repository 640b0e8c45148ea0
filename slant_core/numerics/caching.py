"""Values that are worked out once, by whichever thread wants them."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

Value = TypeVar("Value")


def cached(compute: Callable[[Any], Value]) -> "functools.cached_property[Value]":
    """`cached_property` as it is from Python 3.12 on.

    Before that, all instances share one lock, and a state of a few users would wait for one of a million.
    """
    descriptor = functools.cached_property(compute)
    vars(descriptor)["lock"] = nullcontext()
    return descriptor
