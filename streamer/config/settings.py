"""Every setting, once. Each is a flag, a SLANT_* variable and a key in a TOML file."""

import math
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from slant_core.errors import InputError

from ..parsing.durations import parse_duration, parse_half_lives, parse_horizons, parse_period
from ..parsing.values import parse_number


@dataclass(frozen=True)
class Spec:
    """How a setting is written. Without a metavar it is a switch."""

    help: str
    metavar: str | None
    parse: Callable[[str], Any]
    default: str | None


def setting(
    default: str | None, metavar: str | None, parse: Callable[[str], Any], help: str, *, secret: bool = False
) -> Any:
    return field(
        default_factory=lambda: None if default is None else parse(default),
        repr=not secret,
        metadata={"spec": Spec(help, metavar, parse, default)},
    )


def choice(default: str | None, choices: str, help: str) -> Any:
    return setting(default, choices, partial(_one_of, choices.split("|")), help)


def switch(help: str) -> Any:
    return setting("false", None, _boolean, help)


def parse_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,200}", text) or text in (".", ".."):
        raise InputError(f"{text!r} must be made of letters, digits, '.', '_' and '-'")
    return text


def _one_of(choices: list[str], text: str) -> str:
    if text not in choices:
        raise InputError(f"{text!r} is not one of {', '.join(choices)}")
    return text


def _boolean(text: str) -> bool:
    return _one_of(["true", "1", "yes", "false", "0", "no"], text.lower()) in ("true", "1", "yes")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{text!r} is not a whole number above zero")
    return int(text)


def _positive(text: str) -> float:
    if (number := parse_number("the value", text)) <= 0:
        raise InputError(f"{text!r} must be above zero; 1e-9 has next to no effect")
    return number


def _address(text: str) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not colon or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"{text!r} is not HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _web_address(text: str) -> str:
    # The text may hold a password, so no error repeats it.
    if not re.fullmatch(r"https?://([^/\s]*@)?([\w.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?(/[^\s,]*)?", text):
        raise InputError("it must look like http://HOST:PORT or https://USER:PASSWORD@HOST:PORT")
    return text


def _range(text: str) -> tuple[float, float]:
    bounds = [parse_number("a bound", part) for part in text.split(",")]
    if len(bounds) != 2 or not -1e100 <= bounds[0] < bounds[1] <= 1e100:
        raise InputError(f"{text!r} is not LOW,HIGH")
    return bounds[0], bounds[1]


def _limit(text: str) -> float:
    return math.inf if text == "none" else parse_duration(text)


def _period_or_none(text: str) -> float:
    return math.inf if text == "none" else parse_period(text)


def _list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _labels(text: str) -> dict[str, float]:
    pairs = [pair.rpartition("=") for pair in _list(text)]
    if not all(label for label, _, _ in pairs):
        raise InputError(f"{text!r} is not a list of LABEL=NUMBER")
    return {label.strip().casefold(): parse_number(label, score) for label, _, score in pairs}


def _options(text: str) -> dict[str, str]:
    # The text may hold a password, so no error repeats it.
    try:
        return dict(pair.split("=", 1) for pair in shlex.split(text))
    except ValueError:
        raise InputError("each option must be NAME=VALUE") from None


@dataclass(frozen=True, kw_only=True)
class Settings:
    redis: str = setting("redis://127.0.0.1:6379", "URL", str, "The Redis server.", secret=True)
    namespace: str = setting("default", "NAME", parse_name, "Keeps this stream's keys apart from others'.")

    kafka: str = setting("127.0.0.1:9092", "HOST:PORT", str, "Kafka's bootstrap servers.")
    topic: str = setting("messages", "NAME", parse_name, "The topic of scored messages.")
    kafka_option: Mapping[str, str] = setting(
        "", "NAME=VALUE", _options, "A librdkafka option; may be repeated.", secret=True
    )

    schema_registry: str | None = setting(None, "URL", _web_address, "Reads Avro values by it.", secret=True)

    user_field: str | None = setting(None, "NAME", str, "Where the user is; a.b reaches into JSON.")
    time_field: str | None = setting(None, "NAME", str, "Where the time is.")
    sentiment_field: str | None = setting(None, "NAME", str, "Where the sentiment is.")
    labels: Mapping[str, float] | None = setting(
        None, "LABEL=X,..", _labels, "Scores for labels, as in positive=1,neutral=0,negative=-1."
    )
    sentiment_range: tuple[float, float] = setting("-10,10", "LOW,HIGH", _range, "Scores that are accepted.")
    max_ahead: float = setting("5m", "DURATION|none", _limit, "How far in the future a message may be.")
    time_unit: str | None = choice(None, "s|ms|us|ns|mixed", "The unit of numeric times; else told by size.")
    date_order: str | None = choice(None, "dmy|mdy", "How to read dates such as 01/02/2024.")

    encoding: str | None = setting(None, "NAME", str, "The encoding of files that are not Unicode.")
    columns: list[str] | None = setting(None, "A,B,..", _list, "The columns of a headerless message file.")
    skip_bad_rows: bool = switch("Report bad rows and go on without them.")

    half_lives: tuple[float, ...] | None = setting(
        None, "LIST", parse_half_lives, "The bank of half-lives to keep; at first 5m,20m,1h,6h,1d,4d,16d,64d."
    )
    group: str | None = setting(None, "NAME", str, "The consumer group; else slant-<namespace>.")
    dead_letter_topic: str | None = setting(
        None, "NAME", parse_name, "Where bad messages go; else <topic>.dead-letter."
    )
    batch_size: int = setting("50000", "N", _count, "The most messages in one batch.")
    skip_expired: bool = switch("Go on past messages that Kafka deleted before they were read.")

    horizons: Mapping[str, float] = setting("1h,6h,24h", "LIST", parse_horizons, "How far ahead to forecast.")
    clock: str = choice("wall", "wall|stream", "Forecast as of now, or as of the newest message.")
    publish_every: float = setting("250ms", "DURATION", parse_period, "The time between publishing rounds.")
    stale_after: float = setting("15s", "DURATION", parse_period, "How far behind consumers may fall.")
    min_scored: int = setting("30", "N", _count, "The fewest scored messages for which an error is reported.")
    page_address: tuple[str, int] | None = setting(
        None, "[HOST]:PORT", _address, "Serve the read-only page here; without a host, on loopback."
    )

    follows: Path | None = setting(None, "FILE", Path, "The follow graph: follower,followee.")
    kind: str = choice("adaptive", "adaptive|paper", "With a moving baseline, or exactly the paper's.")
    intensity: str = choice("hawkes", "poisson|self|hawkes", "What raises a user's rate of messages.")
    sentiment: Literal["gaussian", "logistic"] = choice(
        "gaussian", "gaussian|logistic", "Scores, or votes of -1 and 1."
    )
    opinion_half_life: float | None = setting(None, "DURATION", parse_period, "Else chosen by validation.")
    rate_half_life: float | None = setting(None, "DURATION", parse_period, "Else chosen by validation.")
    ridge: float | None = setting(None, "X", _positive, "The penalty on α and A; else chosen by validation.")
    scheduler: str | None = setting(None, "ADDRESS", str, "A Dask scheduler whose workers solve the users' problems.")

    archive: Path = setting("slant-archive", "DIR", Path, "The Parquet archive, a folder per namespace.")
    refit_every: float = setting("1h", "DURATION", parse_period, "The time between refits.")
    window: float | None = setting(
        None, "DURATION", parse_period, "What a refit uses; else 30d or 100,000 messages, whichever is more."
    )
    refit_cooldown: float = setting(
        "10m", "DURATION|none", _period_or_none, "The least time between a refit and an unscheduled one."
    )
    follows_topic: str | None = setting(None, "NAME", parse_name, "A topic of follows and unfollows.")
    keep_models: int = setting("10", "N", _count, "How many stored models to keep.")
    keep_archive: float = setting("none", "DURATION|none", _period_or_none, "How much history the archive keeps.")
    expire_after: float = setting("none", "DURATION|none", _period_or_none, "Remove users who are silent so long.")

    metrics_address: tuple[str, int] | None = setting(
        None, "HOST:PORT", _address, "Where to serve metrics; else 127.0.0.1:9470, or a free port."
    )
    stuck_after: float = setting("5m", "DURATION", parse_period, "How long one step may take before /healthz fails.")
    log_format: str = choice("text", "text|json", "How logs are written.")

    @property
    def fit_options(self) -> dict[str, Any]:
        """The keyword arguments of `slant_core.fit`."""
        return {name: getattr(self, name) for name in FIT if name != "follows"}


REDIS = ("redis", "namespace")
KAFKA = ("kafka", "topic", "kafka_option")
MESSAGES = (
    *("user_field", "time_field", "sentiment_field", "labels"),
    *("sentiment_range", "max_ahead", "time_unit", "date_order"),
)
FILES = (*MESSAGES, "encoding", "columns", "skip_bad_rows")
FIT = ("follows", "kind", "intensity", "sentiment", "opinion_half_life", "rate_half_life", "ridge")
_STREAM = (*KAFKA, *REDIS, *MESSAGES, "schema_registry", "half_lives", "skip_expired")
_ROLE = ("metrics_address", "stuck_after", "log_format")
CONSUME = (*_STREAM, "group", "dead_letter_topic", "batch_size", *_ROLE)
PUBLISH = (*REDIS, "horizons", "clock", "publish_every", "stale_after", "min_scored", "page_address", *_ROLE)
REFIT = (
    *(*_STREAM, *FIT, "scheduler", "follows_topic", "encoding", "archive", "refit_every", "refit_cooldown", "window"),
    *("keep_models", "keep_archive", "expire_after", *_ROLE),
)
REBUILD = (*_STREAM, "archive")
