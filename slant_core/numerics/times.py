"""Seconds, from numbers or from the datetimes and timedeltas of Python, NumPy, pandas and Arrow."""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Floats, numbers, positive, single

_DATETIMES = (date, np.datetime64)
_TIMEDELTAS = (timedelta, np.timedelta64)


def moment(name: str, value: Any) -> float:
    """Unix seconds, from those or a datetime."""
    return single(name, _seconds(name, value, _DATETIMES))


def moments(name: str, values: Any) -> Floats:
    """Seconds, from those, datetimes, or the timedeltas since some start."""
    return _seconds(name, values, _DATETIMES + _TIMEDELTAS)


def duration(name: str, value: Any) -> float:
    """Seconds above zero, from those or a timedelta."""
    return positive(name, single(name, durations(name, value)))


def durations(name: str, values: Any) -> Floats:
    """Seconds, from those or timedeltas."""
    return _seconds(name, values, _TIMEDELTAS)


def _seconds(name: str, values: Any, kinds: tuple[type, ...]) -> Floats:
    """Times of any other kind are left for `numbers` to refuse."""
    if getattr(getattr(values, "dtype", None), "kind", None) == "M" and hasattr(values, "to_numpy"):
        values = values.to_numpy("datetime64[us]")  # in UTC; pandas would give an object for each time with a zone
    # A list is not made an array first: NumPy would give its plain numbers the unit of a timedelta beside them.
    if not isinstance(values, list | tuple) and not np.ma.is_masked(values):
        values = np.atleast_1d(values)
        if issubclass(values.dtype.type, kinds):
            return _numpy_seconds(name, values)
        if values.dtype == object:
            values = values.tolist()
    if isinstance(values, list | tuple) and any(issubclass(kind, kinds) for kind in set(map(type, values))):
        values = [_time_seconds(name, each) if isinstance(each, kinds) else each for each in values]
    return numbers(name, values)


def _time_seconds(name: str, value: Any) -> float:
    """A datetime without a zone is in UTC, as it is in files."""
    if value != value:  # NaT
        return math.nan
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    return float(_numpy_seconds(name, np.array(np.datetime64(value) if isinstance(value, date) else value)))


def _numpy_seconds(name: str, values: np.ndarray) -> Floats:
    unit, _ = np.datetime_data(values.dtype)
    if values.dtype.kind == "m" and unit in ("Y", "M", "generic"):
        raise InputError(f"{name} is in the unit {unit!r}, which is no fixed number of seconds")
    # Whole seconds and the rest apart, since a float cannot hold the nanoseconds since 1970.
    whole_seconds = values.astype(f"{values.dtype.kind}8[s]")
    return np.asarray(whole_seconds.astype(np.int64) + (values - whole_seconds) / np.timedelta64(1, "s"))
