"""Durations as people write them: 500ms, 90s, 20m, 6h, 4d."""

import re
from decimal import Decimal

from slant_core.errors import InputError

_UNITS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_PATTERN = re.compile(r"([0-9]{1,12}(?:\.[0-9]*)?|\.[0-9]+)(ms|[smhd])")


def parse_duration(text: str) -> float:
    """Seconds; zero is allowed."""
    if not (match := _PATTERN.fullmatch(text.strip())):
        raise InputError(f"{text!r} is not a duration; write a number and a unit, as in 90s, 20m, 6h or 4d")
    return float(match[1]) * _UNITS[match[2]]


def parse_period(text: str) -> float:
    """Seconds, above zero."""
    if (seconds := parse_duration(text)) == 0:
        raise InputError(f"{text!r} must be longer than zero")
    return seconds


def parse_horizons(text: str) -> dict[str, float]:
    """Seconds by their spelling, which becomes the key in records and the label in metrics."""
    return {part.strip(): parse_duration(part) for part in text.split(",")}


def parse_half_lives(text: str) -> tuple[float, ...]:
    return tuple(sorted({parse_period(part) for part in text.split(",")}))


def format_durations(*durations: float) -> str:
    """A list that parses back to exactly these values."""
    return ",".join(map(_format, durations))


def _format(seconds: float) -> str:
    for unit in "dhms":
        if seconds >= _UNITS[unit] and seconds % _UNITS[unit] == 0:
            return f"{seconds / _UNITS[unit]:.0f}{unit}"
    return f"{Decimal(repr(float(seconds))):f}s"
