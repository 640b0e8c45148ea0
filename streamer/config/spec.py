"""How a setting is declared. Each is a flag, a SLANT_* variable and a key in a TOML file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .parsers import one_of, parse_boolean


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
    return setting(default, choices, partial(one_of, choices.split("|")), help)


def switch(help: str) -> Any:
    return setting("false", None, parse_boolean, help)
