"""User ids, numbers and times, in the spellings that streams and files use."""

import math
import re
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from slant_core.errors import InputError

from .dates import date_of_parts, parse_date

MAX_USER_BYTES = 256
MAX_SUBJECT_BYTES = 256
MAX_ID_BYTES = 1024
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973: from there on, size tells the unit.
SECONDS_BELOW = 1e11
YEAR_1 = -62_135_596_800
YEAR_10000 = 253_402_300_800

_SERIAL_OF_1970 = 25569  # spreadsheets count days from 30 December 1899
_DATES_FROM = 19_000_100
_DATES_BELOW = 21_000_000
_CLOCKS = (1, 10**4, 10**6, 10**9)  # what no clock, HHMM, HHMMSS and milliseconds too after a date multiply it by
_MOST_LISTED = 60
_MOST_DIGITS = 18
_ROUNDED_ID = re.compile(r"[0-9](\.[0-9]+)?[eE]\+[0-9]+")
_SPACE = r"[^\S\x1c-\x1f]*+"  # these four are space to `strip`, but not to `float`
_NUMBER = re.compile(rf"{_SPACE}[+-]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][+-]?[0-9]+)?{_SPACE}")


def shown(value: object) -> str:
    """Short, and free of control characters."""
    return reprlib.repr(value)


def listed(names: Sequence[str]) -> str:
    """Whole enough to be copied into a flag."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:100]) for name in names[:_MOST_LISTED]) + more


def printable(text: str) -> str:
    """Control characters in data must not reach the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def parse_user(value: object) -> str:
    return _identifier("user", value, MAX_USER_BYTES)


def parse_subject(value: object) -> str:
    return _identifier("subject", value, MAX_SUBJECT_BYTES)


def parse_id(value: object) -> str:
    return _identifier("id", value, MAX_ID_BYTES)


def is_rounded_id(text: str) -> bool:
    """As a spreadsheet writes a long number."""
    return bool(_ROUNDED_ID.fullmatch(text))


def _identifier(name: str, value: object, most_bytes: int) -> str:
    if isinstance(value, float | Decimal) and abs(float(value)) < 2**53 and value == int(value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | UUID):
        raise InputError(f"{name} {shown(value)} is neither text nor a whole number")
    text = str(value)
    if not text:
        raise InputError(f"{name} is empty")
    try:
        size = len(text.encode())
    except UnicodeEncodeError:  # half a surrogate pair, as Python gives for an argument in another encoding
        raise InputError(f"{name} {shown(text)} is not valid UTF-8") from None
    if size > most_bytes:
        raise InputError(f"{name} {shown(text)} is longer than {most_bytes:,} bytes")
    return text


def whole_number(text: str) -> int | None:
    """Of digits alone, and few enough for 64 bits."""
    return int(text) if text.isdecimal() and len(text) <= _MOST_DIGITS else None


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value))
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


def to_seconds(times: Any, unit: str) -> Any:
    """Of a number or an array. A spreadsheet's days are exact only to the millisecond."""
    if unit == "serial":
        return ((times - _SERIAL_OF_1970) * 86_400_000 + 0.5) // 1 / 1000
    return times / UNITS_PER_SECOND[unit]


def looks_serial(time: float) -> bool:
    """Whether it falls in the years 1980 to 2039, as a spreadsheet counts days."""
    return bool(29_221 <= time < 51_136)


def sized_like_dates(times: Any) -> Any:
    """Whether a number, or each of an array, is as large as 20240131, 202401311200 or 20240131120000."""
    found = False
    for clock in _CLOCKS:
        found |= (times > _DATES_FROM * clock) & (times < _DATES_BELOW * clock)
    return found


def spells_date(time: float) -> bool:
    """Whether its first digits may be a year, a month and a day. Only a clock after them can have a fraction."""
    if not sized_like_dates(time) or (time % 1 and time < SECONDS_BELOW):
        return False
    digits = str(int(time))
    return 1 <= int(digits[4:6]) <= 12 and 1 <= int(digits[6:8]) <= 31


def spells_date_and_clock(time: float) -> bool:
    """As a Unix time, such a number would lie in 1976 or centuries ahead, so it is taken for the date."""
    return time >= SECONDS_BELOW and spells_date(time)


def parse_time(value: object, unit: str | None = None, date_order: str | None = None) -> float:
    """Unix seconds. A date without an offset is in UTC."""
    if is_number(value):
        number = parse_number("time", value)
        guess = unit_by_size(number)
        if unit != "date" and (unit or not spells_date_and_clock(number)):
            return float(to_seconds(number, guess if unit in (None, "mixed") else unit))
        moment: object = _date_of_digits(value)
    elif isinstance(value, str):
        moment = parse_date(value, date_order)
    elif isinstance(value, list):
        moment = date_of_parts(value)
    else:
        moment = value
    if not isinstance(moment, date):
        raise InputError(f"time {shown(value)} is neither a Unix time nor an ISO 8601 date")
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _date_of_digits(number: Any) -> datetime:
    # Decimal keeps the milliseconds, which a float has no room for.
    if float(number) >= 1 and (moment := parse_date(f"{Decimal(str(number)).normalize():f}", None)):
        return moment
    raise InputError(f"time {shown(number)} is no date such as 20260501120000; for a Unix time, set --time-unit")


def format_time(seconds: float) -> str:
    with suppress(OverflowError, ValueError, OSError):
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
    return f"{seconds:g}"
