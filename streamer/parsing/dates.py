"""Dates: ISO 8601, and the forms of Twitter, e-mail, Java and spreadsheets."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from slant_core.errors import InputError

_LONGEST = 64
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_MONTH_NUMBERS = {spelt: n for n, name in enumerate(_MONTHS.split(), 1) for spelt in (name, name[:3])}
_CLOCK = (
    r"(?:(?:T|,? )(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)(?: ?(?P<half>[AP])M)?"
    r"(?: ?(?P<offset>Z|[+-]\d\d:?[0-5]\d))?)?"
)
_OFFSET = r"Z|[+-]\d\d(?::?[0-5]\d){0,2}"
# `fromisoformat` alone takes any character for the T, even an offset's sign, and reads 12.30 as 12:00:00.3.
_ISO_DATE = r"(?P<date>\d{4}-\d\d-\d\d|\d{8}|\d{4}-W\d\d(?:-\d)?|\d{4}W\d\d\d?)"
_ISO_DAY = re.compile(rf"{_ISO_DATE}(?: ?(?P<offset>Z|[+-]\d\d(?::?[0-5]\d)?))?", re.ASCII)
_ISO_MOMENT = re.compile(
    _ISO_DATE + r"(?:[^\d+]|(?<=\d{8}))(?P<hour>\d\d)"
    r"(?:(?P<mark>:|\.(?=\d\d\.)|)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:[.,:]?(?P<fraction>\d+))?)?)?"
    rf"(?: ?(?P<offset>{_OFFSET}))?",
    re.ASCII,
)
# CST, IST and BST each name several zones, and are refused.
_OFFSETS = {"UTC": "Z", "GMT": "Z", "CET": "+0100", "CEST": "+0200", "EDT": "-0400", "EST": "-0500", "CDT": "-0500"}
_OFFSETS |= {"MDT": "-0600", "MST": "-0700", "PDT": "-0700", "PST": "-0800"}
_ZONE_NAME = re.compile(rf" ?({'|'.join(_OFFSETS)})\b")
_ZONED = re.compile(r"([^\[]{1,64})\[([\w/+:-]{1,64})\]", re.ASCII)
_EITHER_ORDER, *_CLEAR = (
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<first>\d\d?)[/.-](?P<second>\d\d?)[/.-](?P<year>\d{4}|\d\d)" + _CLOCK,
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)" + _CLOCK,
        r"(?:[A-Z]{3},? )?(?P<day>\d\d?)[ -](?P<month>[A-Z]+)[ -](?P<year>\d{4}|\d\d)" + _CLOCK,
        r"(?P<month>[A-Z]+) (?P<day>\d\d?),? (?P<year>\d{4})" + _CLOCK,
        r"[A-Z]{3} (?P<month>[A-Z]+) (?P<day>\d\d?)" + _CLOCK + r" (?P<year>\d{4})",
    )
)


def parse_date(text: str, order: str | None) -> datetime | None:
    """`order` is "dmy" or "mdy". Without it, a date that needs it is an error."""
    if zoned := _ZONED.fullmatch(text):
        return _in_zone(parse_date(zoned[1], order), zoned[2])
    text = _tidy(text)
    if match := _ISO_DAY.fullmatch(text) or _ISO_MOMENT.fullmatch(text):
        return _iso(match.groupdict(""))
    if match := _EITHER_ORDER.fullmatch(text):
        if order is None:
            raise InputError(f"time {text!r} may put the day or the month first; set --date-order")
        day, month = match.group("first", "second") if order == "dmy" else match.group("second", "first")
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _CLEAR)), None):
        day, month = match.group("day", "month")
    else:
        return None
    year = int(match["year"])
    hour = int(match["hour"] or 0)
    if len(match["year"]) == 2:
        year += 1900 if year > 68 else 2000
    if match["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "P")
    with suppress(ValueError):
        date = f"{year:04d}-{int(_MONTH_NUMBERS.get(month, month)):02d}-{int(day):02d}"
        return datetime.fromisoformat(f"{date}T{hour:02d}{match['rest'] or ''}{match['offset'] or ''}")
    return None


def date_of_parts(parts: list[Any]) -> datetime | None:
    """Jackson's form: year, month and day, then perhaps hour and minute, second, and nanosecond."""
    if len(parts) in (3, 5, 6, 7) and all(type(part) is int for part in parts) and parts[0] >= 1000:
        nanoseconds = parts[6] if len(parts) == 7 else 0
        with suppress(ValueError, OverflowError):
            return datetime(*parts[:6]).replace(microsecond=nanoseconds // 1000)
    return None


def needs_date_order(value: object) -> bool:
    return isinstance(value, str) and bool(_EITHER_ORDER.fullmatch(_tidy(value)))


def evident_date_order(value: object) -> str | None:
    """The order of day and month, if this date can be read in only one."""
    if isinstance(value, str) and (match := _EITHER_ORDER.fullmatch(_tidy(value))):
        return "dmy" if int(match["first"]) > 12 else "mdy" if int(match["second"]) > 12 else None
    return None


def _iso(parts: dict[str, str]) -> datetime | None:
    hour, minute, second, fraction = (parts.get(name) or "00" for name in ("hour", "minute", "second", "fraction"))
    with suppress(ValueError):
        return datetime.fromisoformat(f"{parts['date']}T{hour}:{minute}:{second}.{fraction}{parts['offset']}")
    return None


def _in_zone(moment: datetime | None, zone: str) -> datetime | None:
    """An offset settles the time; the zone's name counts only without one."""
    if moment is None or moment.tzinfo:
        return moment
    return moment.replace(tzinfo=ZoneInfo(zone)) if zone in _zones() else None


@cache
def _zones() -> set[str]:
    """`ZoneInfo` would look for any other name among files and modules."""
    return available_timezones()


def _tidy(text: str) -> str:
    if len(text) > _LONGEST:
        return ""
    return _ZONE_NAME.sub(lambda match: _OFFSETS[match[1]], " ".join(text.upper().split()))
