"""User ids, numbers and times, in the spellings that streams and files use."""

import math
import re
import reprlib
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

from slant_core.errors import InputError

from .dates import parse_date

MAX_USER_BYTES = 256
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973: from there on, size tells the unit.
SECONDS_BELOW = 1e11

_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][+-]?[0-9]+)?")


def shown(value: object) -> str:
    """Short, and free of control characters."""
    return reprlib.repr(value)


def parse_user(value: object) -> str:
    if isinstance(value, float | Decimal) and abs(float(value)) < 2**53 and value == int(value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | UUID):
        raise InputError(f"user {shown(value)} is neither text nor a whole number")
    user = str(value)
    if not user:
        raise InputError("user is empty")
    if len(user.encode()) > MAX_USER_BYTES:
        raise InputError(f"user {shown(user)} is longer than {MAX_USER_BYTES} bytes")
    return user


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value.strip()))
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def parse_number(name: str, value: object) -> float:
    if is_number(value):
        with suppress(OverflowError):
            if math.isfinite(number := float(value)):  # type: ignore[arg-type]
                return number
    raise InputError(f"{name} {shown(value)} is not a finite number")


def unit_by_size(time: float) -> str:
    for unit, per_second in UNITS_PER_SECOND.items():
        if abs(time) < SECONDS_BELOW * per_second:
            return unit
    raise InputError(f"time {time:g} is too large for seconds, milliseconds, microseconds or nanoseconds")


def parse_time(value: object, unit: str | None = None, date_order: str | None = None) -> float:
    """Unix seconds. A date without an offset is in UTC."""
    if is_number(value):
        number = parse_number("time", value)
        guess = unit_by_size(number)
        return number / UNITS_PER_SECOND.get(unit or guess, UNITS_PER_SECOND[guess])
    moment = parse_date(value, date_order) if isinstance(value, str) else value
    if not isinstance(moment, date):
        raise InputError(f"time {shown(value)} is neither a Unix time nor an ISO 8601 date")
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def format_time(seconds: float) -> str:
    with suppress(OverflowError, ValueError, OSError):
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
    return f"{seconds:g}"
