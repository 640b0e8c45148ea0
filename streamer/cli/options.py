"""Turning settings into flags, and flags, variables and a TOML file back into settings."""

import dataclasses
import functools
import inspect
import logging
import os
import shlex
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from ..config.spec import Spec
from ..runtime.logs import configure_logging
from .variables import variable_of, warn_of_unknown_variables

log = logging.getLogger(__name__)
Value = TypeVar("Value")
Command = Callable[..., None]

_SPECS: dict[str, Spec] = {field.name: field.metadata["spec"] for field in dataclasses.fields(Settings)}
_KAFKA_OPTION = "kafka_option"
_REPEATABLE = (_KAFKA_OPTION, "only")
_ONE_OFF = ("once", "until_caught_up")
_ADDRESSES = ("metrics_address", "page_address")
_CONFIG = typer.Option("--config", metavar="FILE", envvar="SLANT_CONFIG", help="A TOML file of settings.")

MessagesFile = Annotated[Path, typer.Argument(metavar="MESSAGES", help="Messages: user,time,sentiment.")]
ModelFile = Annotated[Path, typer.Argument(metavar="FILE", help="A model file.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def with_settings(*names: str, logs: int = logging.WARNING) -> Callable[[Command], Command]:
    """Give a command these flags. If it takes any, they reach it as its first argument, `settings`."""
    names = tuple(dict.fromkeys(names))

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(config: Path | None = None, **arguments: Any) -> None:
            from ..runtime.exits import exit_codes  # here, so that --help needs no Redis client

            configure_logging(logs)
            with exit_codes():
                flags = {name: arguments.pop(name) for name in names}
                settings = _resolve(flags, config)
                configure_logging(logs, settings.log_format, role=command.__name__, namespace=settings.namespace)
                warn_of_unknown_variables([*_SPECS, "config"])
                if any(map(arguments.get, _ONE_OFF)):
                    settings = _beside_a_running_role(settings, flags)
                command(*([settings] if names else []), **arguments)

        parameters = list(inspect.signature(command).parameters.values())
        if names:
            added = {name: _annotation(name) for name in names} | {"config": Annotated[Path | None, _CONFIG]}
            parameters = parameters[1:] + [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
                for name, annotation in added.items()
            ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def parsed(source: str, parse: Callable[[str], Value], text: str) -> Value:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _annotation(name: str) -> Any:
    spec = _SPECS[name]
    kind = list[str] if name in _REPEATABLE else str if spec.metavar else bool
    option = typer.Option(
        *([_flag(name), "-X"] if name == _KAFKA_OPTION else [_flag(name)]),
        metavar=spec.metavar,
        help=f"{spec.help} Default: {spec.default}" if spec.metavar and spec.default else spec.help,
        show_default=False,
        rich_help_panel="Settings (also SLANT_* variables and TOML keys)",
    )
    return Annotated[kind | None, option]


def _resolve(flags: Mapping[str, Any], config: Path | None) -> Settings:
    """A flag beats a variable, which beats the file. Kafka options from all three add up."""
    stored = _read_config(config) if config else {}
    values: dict[str, Any] = {}
    for name, flag in flags.items():
        variable = variable_of(name)
        sources = {
            f"{name} in {config}": stored.get(name),
            variable: os.environ.get(variable) or None,
            _flag(name): flag,
        }
        given = [(source, _text(name, value)) for source, value in sources.items() if value is not None]
        if name == _KAFKA_OPTION:
            values[name] = {}
            for source, text in given:
                values[name] |= parsed(source, _SPECS[name].parse, text)
        elif given:
            source, text = given[-1]
            values[name] = parsed(source, _SPECS[name].parse, text)
    return Settings(**values)


def _beside_a_running_role(settings: Settings, flags: Mapping[str, Any]) -> Settings:
    """A one-off run in a role's container inherits the addresses that the role holds, and does without them."""
    from ..runtime.web import is_taken

    for name in _ADDRESSES:
        address = getattr(settings, name)
        if address and flags.get(name) is None and is_taken(address):
            log.info("%s:%d is in use, so this run does without %s", *address, _flag(name))
            absent: dict[str, Any] = {name: None}
            settings = dataclasses.replace(settings, **absent)
    return settings


def _read_config(path: Path) -> dict[str, Any]:
    try:
        stored = {key.replace("-", "_"): value for key, value in tomllib.loads(path.read_text("utf-8-sig")).items()}
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    if unknown := stored.keys() - _SPECS.keys():
        raise InputError(f"{path}: there is no setting {min(unknown)!r}")
    return stored


def _text(name: str, value: Any) -> str:
    """A TOML value or a repeated flag, spelled as the variable would be."""
    if isinstance(value, dict):
        value = _pairs(value)
    if isinstance(value, list | tuple):
        return shlex.join(map(str, value)) if name == _KAFKA_OPTION else ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    """TOML reads an unquoted dotted key as nested tables."""
    pairs = []
    for key, value in table.items():
        if isinstance(value, dict):
            pairs += [f"{key}.{pair}" for pair in _pairs(value)]
        else:
            pairs.append(f"{key}={_text('', value)}")
    return pairs
