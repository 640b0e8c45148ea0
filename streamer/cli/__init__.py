"""The `slant` command. Commands import what they need when they run, so that lookups start at once."""

import typer

from . import check, lookups, models, offline, services, trials

app = typer.Typer(
    help="Streaming opinion forecasts: Kafka in, Redis out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # its tracebacks can show settings, and so passwords
)
for group in (trials, check, services, lookups, offline):
    app.add_typer(group.app)
app.add_typer(models.app, name="model")
