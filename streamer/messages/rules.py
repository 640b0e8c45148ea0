"""What makes a message acceptable. The consumer, the archive and the file reader all ask here."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from slant_core.errors import InputError

from ..config.messages import MessageSettings
from ..parsing.values import (
    YEAR_1,
    YEAR_10000,
    format_time,
    is_number,
    parse_id,
    parse_number,
    parse_time,
    parse_user,
    shown,
    spells_date,
    spells_date_and_clock,
)
from .documents import Document, lookup
from .scales import Scale, from_scale
from .subjects import parse_subjects

NO_AUTHOR = "@none"  # as the user's field: each message has an author of its own
USUAL_LABELS = {"positive": 1.0, "neutral": 0.0, "negative": -1.0, "bullish": 1.0, "bearish": -1.0}
USUAL_LABELS |= {"pos": 1.0, "neu": 0.0, "neg": -1.0}
NO_VALUE = frozenset({"null", "none", "na", "n/a", "#n/a", "\\n"})  # as exports write an empty cell


class Message(NamedTuple):
    user: str
    time: float
    sentiment: float


class FollowChange(NamedTuple):
    follower: str
    followee: str
    following: bool
    time: float


def field_paths(settings: MessageSettings) -> dict[str, str]:
    """Where each part of a message is. An optional part is listed only if its field is named."""
    paths = {
        "user": settings.user_field or "user",
        "time": settings.time_field or "time",
        "sentiment": settings.sentiment_field or "sentiment",
        "confidence": settings.confidence_field,
        "id": settings.id_field,
        "subject": settings.subject_field,
    }
    return {part: path for part, path in paths.items() if path}


def all_paths(settings: MessageSettings) -> list[str]:
    """Every field that is read, once."""
    return list(dict.fromkeys([*field_paths(settings).values(), *(settings.only or ())]))


def is_wanted(document: Document, settings: MessageSettings) -> bool:
    """Whether --only lets it pass. Ask this first: what is skipped need not be a message at all."""
    return not settings.only or all(spelt(lookup(document, path)) in kept for path, kept in settings.only.items())


def spelt(value: object) -> str:
    """A value as --only names it."""
    if value is None:
        return "null"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def parse_message(document: Document, settings: MessageSettings, stamp: float | None, now: float) -> Message:
    """`stamp` is a Kafka record's timestamp. It stands in for a missing time, unless the time's field was named."""
    user = _required(document, settings.user_field or "user")
    if stamp is not None and not settings.time_field and document.get("time") is None:
        time = stamp
    else:
        time = _time(_required(document, settings.time_field or "time"), settings)
    sentiment = _required(document, settings.sentiment_field or "sentiment")
    # Judging by the record's timestamp gives the same verdict whenever, and by whomever, it is read.
    _check_time(time, settings, min(now, math.inf if stamp is None else stamp))
    score = _score(sentiment, labels_of(settings))
    if settings.scale:
        score = _scaled(score, settings.scale)
    if settings.confidence_field:
        score *= _confidence(_required(document, settings.confidence_field))
    low, high = settings.sentiment_bounds
    if not low <= score <= high:
        raise InputError(f"sentiment {score:g} is outside {low:g} to {high:g}; see --scale and --sentiment-range")
    return Message(parse_user(user), time, score)


def message_id(document: Document, settings: MessageSettings) -> str | None:
    return parse_id(_required(document, settings.id_field)) if settings.id_field else None


def message_subjects(document: Document, settings: MessageSettings) -> Sequence[str]:
    return parse_subjects(lookup(document, settings.subject_field)) if settings.subject_field else ()


def labels_of(settings: MessageSettings) -> Mapping[str, float]:
    """A confidence belongs to a label, so naming its field is enough to have the usual labels read."""
    return settings.labels or (usual_labels(settings.scale) if settings.confidence_field else {})


def usual_labels(scale: Scale | None) -> Mapping[str, float]:
    """They stand for the ends and the middle of any scale."""
    if scale is None:
        return USUAL_LABELS
    low, high = scale
    places = {-1.0: low, 0.0: (low + high) / 2, 1.0: high}
    return {label: places[score] for label, score in USUAL_LABELS.items()}


def check_settings(settings: MessageSettings) -> None:
    """Refuse those that contradict each other, before any message is judged by them."""
    if settings.scale and settings.labels:
        low, high = settings.scale
        for label, score in settings.labels.items():
            if not low <= score <= high:
                raise InputError(f"--labels gives {label!r} the score {score:g}, outside --scale {low:g},{high:g}")


def as_label(value: object) -> str:
    return str(value).strip().casefold()


def parse_follow(document: Document, settings: MessageSettings, stamp: float) -> FollowChange:
    follower = _required(document, "follower")
    followee = _required(document, "followee")
    action = document.get("action", "follow")
    if not isinstance(action, str) or action.casefold() not in ("follow", "unfollow"):
        raise InputError(f"action {shown(action)} is neither follow nor unfollow")
    time = stamp if document.get("time") is None else _time(document["time"], settings)
    _check_time(time, settings, stamp)
    return FollowChange(parse_user(follower), parse_user(followee), action.casefold() == "follow", time)


def are_acceptable(times: Any, scores: Any, settings: MessageSettings, now: Any) -> Any:
    """For the fast paths, on arrays: which pass `parse_message`, where the scores are plain numbers."""
    low, high = settings.scale or settings.sentiment_range
    in_time = (times >= YEAR_1) & (times < YEAR_10000) & (times <= now + settings.max_ahead)
    return in_time & (scores >= low) & (scores <= high)


def _required(document: Document, path: str) -> object:
    if (value := lookup(document, path)) is None:
        raise InputError(f"{path} is missing")
    return value


def _time(value: object, settings: MessageSettings) -> float:
    if not settings.time_unit and is_number(value):
        number = parse_number("time", value)
        if spells_date(number) and not spells_date_and_clock(number):
            raise InputError(f"time {shown(value)} may be a date or a Unix time; set --time-unit date or s")
    return parse_time(value, settings.time_unit, settings.date_order)


def _check_time(time: float, settings: MessageSettings, now: float) -> None:
    if time > now + settings.max_ahead:
        raise InputError(
            f"time {format_time(time)} is too far ahead of {format_time(now)}; see --max-ahead and --time-unit"
        )
    if not YEAR_1 <= time < YEAR_10000:
        raise InputError(f"time {time:g} is outside the years 1 to 9999; see --time-unit")


def _score(value: object, labels: Mapping[str, float]) -> float:
    if labels and (label := as_label(value)) in labels:
        return labels[label]
    if isinstance(value, str) and not is_number(value):
        raise InputError(f"sentiment {shown(value)} is neither a finite number nor one of the --labels")
    return parse_number("sentiment", value)


def _scaled(score: float, scale: Scale) -> float:
    low, high = scale
    if not low <= score <= high:
        raise InputError(f"sentiment {score:g} is outside {low:g} to {high:g}; see --scale")
    return float(from_scale(score, scale))


def _confidence(value: object) -> float:
    if not 0 <= (confidence := parse_number("confidence", value)) <= 1:
        raise InputError(f"confidence {confidence:g} is outside 0 to 1")
    return confidence
