"""The commands that read what is published."""

import logging
from typing import Annotated

import typer

from ..config.settings import Settings
from .flags import REDIS
from .options import with_settings
from .output import print_json, print_json_lines

log = logging.getLogger(__name__)
app = typer.Typer()


@app.command()
@with_settings(*REDIS, "stale_after")
def get(
    settings: Settings,
    users: Annotated[list[str], typer.Argument(metavar="USER...", help="User ids.")],
    live: Annotated[bool, typer.Option("--live", help="Compute this instant from the stored state.")] = False,
) -> None:
    """Print each user's forecast, a JSON record a line."""
    from ..client.lookups import Client

    with Client(settings.redis, settings.namespace) as client:
        if live:
            return print_json_lines([client.live(user, stale_after=settings.stale_after) for user in users])
        print_json_lines(client.get_many(users))
        if (state := client.status().state) != "current":
            log.warning("these forecasts are not current: the status is %r", state)


@app.command()
@with_settings(*REDIS)
def status(settings: Settings) -> None:
    """Print how fresh and complete the last publishing round was, as JSON."""
    from ..client.lookups import Client

    with Client(settings.redis, settings.namespace) as client:
        print_json(client.status())
