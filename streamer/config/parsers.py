"""From the text of a setting to its value."""

import math
import re
import shlex

from slant_core.errors import InputError

from ..parsing.durations import parse_duration, parse_period
from ..parsing.values import parse_number, whole_number


def parse_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", text) or text in (".", ".."):
        raise InputError(f"{text!r} must be made of letters, digits, '.', '_' and '-'")
    return text


def parse_time_zone(text: str) -> str:
    from slant_core.model.time_zones import checked_time_zone  # here, since it imports NumPy

    return checked_time_zone(text)


def one_of(choices: list[str], text: str) -> str:
    if text not in choices:
        raise InputError(f"{text!r} is not one of {', '.join(choices)}")
    return text


def parse_boolean(text: str) -> bool:
    return one_of(["true", "1", "yes", "false", "0", "no"], text.lower()) in ("true", "1", "yes")


def parse_count(text: str) -> int:
    if not (count := whole_number(text)):
        raise InputError(f"{text!r} is not a whole number above zero")
    return count


def parse_positive(text: str) -> float:
    if (number := parse_number("the value", text)) <= 0:
        raise InputError(f"{text!r} must be above zero; 1e-9 has next to no effect")
    return number


def parse_address(text: str) -> tuple[str, int]:
    host, colon, digits = text.rpartition(":")
    if not colon or (port := whole_number(digits)) is None or port > 65535:
        raise InputError(f"{text!r} is not HOST:PORT")
    return host.strip("[]") or "127.0.0.1", port


def parse_web_address(text: str) -> str:
    # The text may hold a password, so no error repeats it.
    if not re.fullmatch(r"https?://([^/\s]*@)?([\w.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?(/[^\s,]*)?", text):
        raise InputError("it must look like http://HOST:PORT or https://USER:PASSWORD@HOST:PORT")
    return text


def parse_range(text: str) -> tuple[float, float]:
    bounds = [parse_number("a bound", part) for part in text.split(",")]
    if len(bounds) != 2 or not -1e100 <= bounds[0] < bounds[1] <= 1e100:
        raise InputError(f"{text!r} is not LOW,HIGH")
    return bounds[0], bounds[1]


def parse_limit(text: str) -> float:
    return math.inf if text == "none" else parse_duration(text)


def parse_period_or_none(text: str) -> float:
    return math.inf if text == "none" else parse_period(text)


def parse_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def parse_labels(text: str) -> dict[str, float]:
    pairs = [pair.rpartition("=") for pair in parse_list(text)]
    if not all(label for label, _, _ in pairs):
        raise InputError(f"{text!r} is not a list of LABEL=NUMBER")
    return {label.strip().casefold(): parse_number(label, score) for label, _, score in pairs}


def parse_conditions(text: str) -> dict[str, list[str]]:
    """The values that each field may hold, from op=c,r or op=c,r,lang=en."""
    conditions: dict[str, list[str]] = {}
    field = ""
    for part in parse_list(text):
        value = part
        if "=" in part:
            field, _, value = map(str.strip, part.partition("="))
        if not field or not value:
            raise InputError(f"{text!r} is not FIELD=A,B")
        conditions.setdefault(field, []).append(value)
    return conditions


def parse_options(text: str) -> dict[str, str]:
    # The text may hold a password, so no error repeats it.
    try:
        return dict(pair.split("=", 1) for pair in shlex.split(text))
    except ValueError:
        raise InputError("each option must be NAME=VALUE") from None
