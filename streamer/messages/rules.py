"""What makes a message acceptable. The consumer, the archive and the file reader all ask here."""

import math
from typing import Any, NamedTuple

import msgspec

from slant_core.errors import InputError

from ..config.messages import MessageSettings
from ..parsing.values import format_time, is_number, parse_number, parse_time, parse_user, shown

MAX_MESSAGE_BYTES = 1_000_000
MAX_DEPTH = 100
_TOO_DEEP = f"the message is nested too deeply: over {MAX_DEPTH} levels"


class Message(NamedTuple):
    user: str
    time: float
    sentiment: float


class FollowChange(NamedTuple):
    follower: str
    followee: str
    following: bool
    time: float


def parse_message(document: dict[str, Any], settings: MessageSettings, stamp: float | None, now: float) -> Message:
    """Read a Kafka value's fields; `stamp` is the record's timestamp, if it has one."""
    user, time, sentiment = (lookup(document, name) for name in field_names(settings))
    if time is None and stamp is not None:
        time = stamp
    else:
        time = None if time is None else parse_time(time, settings.time_unit, settings.date_order)
    # Judging by the record's timestamp gives the same verdict whenever, and by whomever, it is read.
    return checked(user, time, sentiment, settings, min(now, math.inf if stamp is None else stamp))


def parse_follow(document: dict[str, Any], settings: MessageSettings, stamp: float) -> FollowChange:
    if missing := [name for name in ("follower", "followee") if document.get(name) is None]:
        raise InputError(f"{missing[0]} is missing")
    action = document.get("action", "follow")
    if not isinstance(action, str) or action.casefold() not in ("follow", "unfollow"):
        raise InputError(f"action {shown(action)} is neither follow nor unfollow")
    time = document.get("time")
    time = stamp if time is None else parse_time(time, settings.time_unit, settings.date_order)
    _check_not_ahead(time, settings, stamp)
    users = (parse_user(document["follower"]), parse_user(document["followee"]))
    return FollowChange(*users, action.casefold() == "follow", time)


def checked(user: object, time: float | None, sentiment: object, settings: MessageSettings, now: float) -> Message:
    if user is None or time is None or sentiment is None:
        missing = field_names(settings)[[user, time, sentiment].index(None)]
        raise InputError(f"{missing} is missing")
    _check_not_ahead(time, settings, now)
    score = _score(sentiment, settings)
    low, high = settings.sentiment_range
    if not low <= score <= high:
        raise InputError(f"sentiment {score:g} is outside {low:g} to {high:g}; see --sentiment-range")
    return Message(parse_user(user), time, score)


def field_names(settings: MessageSettings) -> tuple[str, str, str]:
    return (
        settings.user_field or "user",
        settings.time_field or "time",
        settings.sentiment_field or "sentiment",
    )


def sized(value: bytes) -> bytes:
    if len(value) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is longer than {MAX_MESSAGE_BYTES:,} bytes")
    return value


def parse_json(text: bytes) -> dict[str, Any]:
    try:
        document = msgspec.json.decode(text)
    except UnicodeDecodeError:
        raise InputError("the message is not valid UTF-8") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except msgspec.MsgspecError as error:
        raise InputError(f"the message is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError("the message is not a JSON object")
    if not surely_shallow(text) and _depth(document) > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    return document


def surely_shallow(text: bytes) -> bool:
    return text.count(b"{") + text.count(b"[") <= MAX_DEPTH


def _depth(document: object) -> int:
    depth = 0
    level = list[Any]([document])
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [inner for each in level for inner in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth


def lookup(document: Any, path: str) -> Any:
    """The value at a key or at a dotted path of keys, or None."""
    if path in document:
        return document[path]
    for key in path.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _check_not_ahead(time: float, settings: MessageSettings, now: float) -> None:
    if time > now + settings.max_ahead:
        raise InputError(
            f"time {format_time(time)} is too far ahead of {format_time(now)}; see --max-ahead and --time-unit"
        )


def _score(value: object, settings: MessageSettings) -> float:
    if settings.labels and (label := str(value).strip().casefold()) in settings.labels:
        return settings.labels[label]
    if isinstance(value, str) and not is_number(value):
        raise InputError(f"sentiment {shown(value)} is neither a finite number nor one of the --labels")
    return parse_number("sentiment", value)
