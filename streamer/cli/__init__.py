"""The `slant` command. Commands import what they need when they run, so that lookups start at once."""

from typing import Annotated

import typer

from slant_core import __version__

from . import check, events, lookups, models, offline, services, trials, verify


def _print_version(asked: bool) -> None:
    if asked:
        print(f"slant {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")


def _before_any_command(version: Annotated[bool, _VERSION] = False) -> None:
    pass


def _app_of(*groups: typer.Typer) -> typer.Typer:
    whole = typer.Typer(
        help="Streaming opinion forecasts: Kafka in, Redis out.",
        callback=_before_any_command,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,  # its tracebacks can show settings, and so passwords
    )
    for group in groups:
        whole.add_typer(group)
    return whole


app = _app_of(trials.app, check.app, services.app, verify.app, lookups.app, offline.app, events.app)
app.add_typer(models.app, name="model")


def app_for(arguments: list[str]) -> typer.Typer:
    """Typer builds every flag of every command before it runs one, which is a tenth of a lookup's time."""
    return _app_of(lookups.app) if arguments[:1] == ["get"] else app
