"""User ids, numbers and times, in the spellings that streams and files use."""

import math
import re
import reprlib
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

from slant_core.errors import InputError

MAX_USER_BYTES = 256
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973: from there on, size tells the unit.
SECONDS_BELOW = 1e11

_LONGEST_DATE = 64
_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[/.-]([0-9]{1,2})[/.-]([0-9]{4}|[0-9]{2})(?![0-9]),?(.*)")
_YEAR_FIRST = re.compile(r"([0-9]{4})[/.-]([0-9]{1,2})[/.-]([0-9]{1,2})(?![0-9])(.*)")
_CLOCKS = ("", "%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%z", "%H:%M:%S %z")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d-%b-%Y", "%d-%b-%y")
_WORDED = ("%a %b %d %H:%M:%S %z %Y", "%a, %d %b %Y %H:%M:%S %z")  # Twitter's, and e-mail's
_last_form: list[str] = []


def shown(value: object) -> str:
    """Short, and free of control characters."""
    return reprlib.repr(value)


def parse_user(value: object) -> str:
    if isinstance(value, float | Decimal) and abs(float(value)) < 2**53 and value == int(value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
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
    moment = _parse_date(" ".join(value.split()), date_order) if isinstance(value, str) else value
    if not isinstance(moment, date):
        raise InputError(f"time {shown(value)} is neither a Unix time nor an ISO 8601 date")
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def evident_date_order(value: object) -> str | None:
    """The order of day and month, if this date can be read in only one."""
    if isinstance(value, str) and (match := _DAY_AND_MONTH.fullmatch(value.strip())):
        return "dmy" if int(match[1]) > 12 else "mdy" if int(match[2]) > 12 else None
    return None


def format_time(seconds: float) -> str:
    with suppress(OverflowError, ValueError, OSError):
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
    return f"{seconds:g}"


def _parse_date(text: str, date_order: str | None) -> datetime | None:
    if len(text) > _LONGEST_DATE:
        return None
    text = re.sub(r" ?(UTC|GMT)$", " +0000", text)
    with suppress(ValueError):
        return datetime.fromisoformat(text.upper())
    formats = _WORDED + tuple(f"{day} {clock}".strip() for day in _NAMED_MONTHS for clock in _CLOCKS)
    if match := _DAY_AND_MONTH.fullmatch(text):
        if date_order is None:
            raise InputError(f"time {shown(text)} may put the day or the month first; set --date-order")
        day, month = (match[1], match[2]) if date_order == "dmy" else (match[2], match[1])
        year = match[3] if len(match[3]) == 4 else datetime.strptime(match[3], "%y").year
        text = f"{year}-{month}-{day}{match[4]}"
    if not re.search(r"[0-9]{2}", text):
        return None
    if match := _YEAR_FIRST.fullmatch(text):
        text = f"{match[1]}-{match[2]}-{match[3]} {match[4].lstrip(' T')}".strip()
        formats = tuple(f"%Y-%m-%d {clock}".strip() for clock in _CLOCKS)
    # The form that fitted last goes first: strptime keeps only a few compiled, and a file repeats one.
    for form in sorted(formats, key=lambda form: form not in _last_form):
        with suppress(ValueError):
            moment = datetime.strptime(text, form)
            _last_form[:] = [form]
            return moment
    return None
