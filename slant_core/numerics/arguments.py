"""The public functions' arguments: each becomes what the maths works with, or raises an InputError that names it."""

import functools
import inspect
import os
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from ..errors import InputError
from .arrays import numbers, single
from .times import duration, durations, moment

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_MISSING = {"None", "nan", "NaN", "NaT", "<NA>"}  # as Python, NumPy and pandas print it


def checked(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Read each argument as its name implies, such as `at` or `horizons`, or else as its annotation does."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **named: Parameters.kwargs) -> Result:
        given = signature.bind(*arguments, **named)
        for name, value in given.arguments.items():
            given.arguments[name] = _read(name, value, signature.parameters[name].annotation)
        return function(*given.args, **given.kwargs)

    return call


def as_list(name: str, values: Any) -> list[Any]:
    try:
        # Arrow wraps each value, and Polars each list.
        unwrapped = getattr(values, "to_pylist", None) or getattr(values, "to_list", None)
        return list(unwrapped() if unwrapped else values)
    except TypeError:
        raise InputError(f"{name} must be a list, not {type(values).__name__}") from None


def as_ids(name: str, values: Any) -> list[str]:
    given = as_list(name, values)
    texts = [str(each) for each in given]
    if not _MISSING.isdisjoint(texts):
        for place, each in enumerate(given):
            if is_missing(each):
                raise InputError(f"{name}[{place}] is {each}; it must be an id")
    return texts


def is_missing(value: object) -> bool:
    return not isinstance(value, str) and str(value) in _MISSING


def _read(name: str, value: Any, annotation: Any) -> Any:
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    ours = tuple(kind for kind in kinds if isinstance(kind, type) and kind.__module__.startswith("slant_core."))
    if isinstance(value, ours) or (value is None and NoneType in kinds):
        return value
    if reader := _BY_NAME.get(name) or _BY_TYPE.get(kinds[0]):
        return reader(name, value)
    if ours:
        wanted = " or ".join(kind.__name__ for kind in ours)
        raise InputError(f"{name} must be of the type {wanted}, not {type(value).__name__}")
    if get_origin(annotation) is Literal and not (isinstance(value, str) and value in get_args(annotation)):
        raise InputError(f"{name} is {value!r:.40}; it must be one of {', '.join(get_args(annotation))}")
    return value


def _number(name: str, value: Any) -> float:
    return single(name, numbers(name, value))


def _whole(name: str, value: Any) -> int:
    if not (found := _number(name, value)).is_integer():
        raise InputError(f"{name} is {found}; it must be a whole number")
    return int(found)


def _half_lives(name: str, values: Any) -> tuple[float, ...]:
    return tuple(duration("a half-life", each) for each in as_list(name, values))


def _seed(name: str, value: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r:.40}; it must be a whole number from 0, or a Generator") from None


def _requiring(wanted: str, is_right: Callable[[Any], bool]) -> Callable[[str, Any], Any]:
    def read(name: str, value: Any) -> Any:
        if not is_right(value):
            raise InputError(f"{name} must be {wanted}, not {type(value).__name__}")
        return value

    return read


_BY_TYPE: dict[Any, Callable[[str, Any], Any]] = {float: _number, int: _whole}
_BY_NAME: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("at", "start", "end"), moment),
    **dict.fromkeys(("duration", "crowd_window", "opinion_half_life", "rate_half_life"), duration),
    "horizons": durations,
    "half_lives": _half_lives,
    "seed": _seed,
    "timezone": _requiring("a name", lambda value: isinstance(value, str)),
    "path": _requiring("a path", lambda value: isinstance(value, str | os.PathLike)),
    "progress": _requiring("a function", callable),
    "executor": _requiring("an Executor", lambda value: hasattr(value, "submit")),
}
