"""The commands that read what is published."""

import logging
from typing import Annotated

import typer

from slant_core.errors import InputError

from ..config.settings import Settings
from .flags import REDIS
from .options import AsJson, with_settings
from .output import print_json, print_json_lines, print_table

log = logging.getLogger(__name__)
app = typer.Typer()


@app.command()
@with_settings(*REDIS, "stale_after")
def get(
    settings: Settings,
    users: Annotated[list[str] | None, typer.Argument(metavar="[USER...]", help="User ids.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Compute this instant from the stored state.")] = False,
) -> None:
    """Print each user's forecast, a JSON record a line; without a user, the summary and the crowd."""
    from ..client.lookups import Client

    if live and not users:
        raise InputError("--live needs a user; the crowd is only ever published")
    with Client(settings.redis, settings.namespace) as client:
        if live and users:
            return print_json_lines([client.live(user, stale_after=settings.stale_after) for user in users])
        print_json_lines(client.get_many(users) if users else [client.summary()])
        if (state := client.status().state) != "current":
            log.warning("these forecasts are not current: the status is %r", state)


@app.command()
@with_settings(*REDIS)
def status(settings: Settings) -> None:
    """Print how fresh and complete the last publishing round was, as JSON."""
    from ..client.lookups import Client

    with Client(settings.redis, settings.namespace) as client:
        print_json(client.status())


@app.command()
@with_settings(*REDIS)
def busiest(
    settings: Settings,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many authors to list.")] = 10,
    as_json: AsJson = False,
) -> None:
    """List who writes most of the recent messages, from the stored state."""
    from ..admin import busiest as ranking
    from ..store.namespace import Namespace
    from ..store.states import Roster, read_all

    namespace = Namespace(settings.redis, settings.namespace)
    state, _ = read_all(namespace, namespace.layout(), Roster(), None)
    authors = ranking.busiest(state, count)
    if as_json:
        return print_json_lines(author._asdict() for author in authors)
    print_table(["user", "share"], [[author.user, f"{author.share:.1%}"] for author in authors])
    if not authors:
        log.warning("namespace %r holds too few messages to tell", namespace.name)
