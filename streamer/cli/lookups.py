"""The commands that read what is published."""

import logging
import signal
import sys
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Annotated, cast

import typer

from slant_core.errors import InputError

from ..config.parsers import one_of
from ..config.settings import Settings
from ..schema import RankedUser, RankingOrder, Status, SubjectSummary
from .flags import REDIS
from .options import AsJson, Output, parsed, with_settings
from .output import print_json, print_json_lines, print_table, progress_bar

if TYPE_CHECKING:
    from ..client.lookups import Client

log = logging.getLogger(__name__)
app = typer.Typer()

_RANKS: dict[str, Callable[[SubjectSummary], float]] = {
    "volume": lambda subject: subject.crowd.volume,
    "mood": lambda subject: subject.crowd.mood,
    "surprise": lambda subject: max(abs(subject.volume_surprise or 0), abs(subject.mood_surprise or 0)),
}


@app.command()
@with_settings(*REDIS, "stale_after")
def get(
    settings: Settings,
    users: Annotated[list[str] | None, typer.Argument(metavar="[USER...]", help="User ids.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Compute this instant from the stored state.")] = False,
    subject: Annotated[
        str | None, typer.Option("--subject", metavar="S", help="Their stances on it; without a user, its record.")
    ] = None,
    horizons: Annotated[
        str | None, typer.Option("--horizons", metavar="LIST", help="With --live: how far ahead to forecast.")
    ] = None,
) -> None:
    """Print each user's forecast, a JSON record a line; without a user, the summary and the crowd."""
    from ..client.lookups import Client

    if live and not users:
        raise InputError("--live needs a user; the crowd is only ever published")
    if horizons is not None and not live:
        raise InputError("--horizons goes with --live; a published record has the publisher's horizons")
    with Client(settings.redis, settings.namespace) as client:
        if live and users:
            return print_json_lines(
                [client.live(user, horizons, subject, stale_after=settings.stale_after) for user in users]
            )
        if subject is None:
            print_json_lines(client.get_many(users) if users else [client.summary()])
        elif users:
            print_json_lines(client.get_many(users, subject=subject))
        else:
            print_json_lines([client.subject(subject)])
        _warn_unless_current(client)


@app.command()
@with_settings(*REDIS)
def subjects(
    settings: Settings,
    by: Annotated[str, typer.Option(metavar="|".join(_RANKS), help="What to order them by.")] = "volume",
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many subjects to list.")] = 20,
    as_json: AsJson = False,
) -> None:
    """List the published subjects: the busiest, the best liked, or the most surprising first."""
    from ..client.lookups import Client

    rank = _RANKS[parsed("--by", partial(one_of, list(_RANKS)), by)]
    with Client(settings.redis, settings.namespace) as client:
        found = sorted(client.subjects(count if by == "volume" else None), key=rank, reverse=True)[:count]
        _warn_unless_current(client)
    if as_json:
        print_json_lines(found)
    else:
        header = ["subject", "authors", "volume", "mood", "offset", "volume surprise", "mood surprise"]
        print_table(header, map(_subject_cells, found))
    if not found:
        log.warning("no subject is published; that takes --subject-field, and an adaptive model fitted with subjects")


@app.command()
@with_settings(*REDIS)
def ranking(
    settings: Settings,
    by: Annotated[str, typer.Argument(metavar="positive|negative|changed", help="Who comes first.")],
    subject: Annotated[str | None, typer.Option("--subject", metavar="S", help="By their stances on it.")] = None,
    count: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="How many users to list.")] = 10,
    as_json: AsJson = False,
) -> None:
    """List the most positive, the most negative or the most changed users."""
    from ..client.lookups import Client

    with Client(settings.redis, settings.namespace) as client:
        found = client.ranking(cast(RankingOrder, by), subject, count)
        _warn_unless_current(client)
    if as_json:
        print_json_lines(found.users)
    else:
        print_table(["user", "opinion", "messages", "change"], map(_ranked_cells, found.users))
    if not found.users:
        needed = f"{found.min_messages} recent messages and as many earlier" if by == "changed" else None
        log.warning("nobody is ranked; that takes a model, and %s", needed or f"{found.min_messages} messages")


@app.command()
@with_settings(*REDIS)
def export(
    settings: Settings,
    output: Output,
    subject: Annotated[
        str | None, typer.Option("--subject", metavar="S", help="The stances of those who have posted on it.")
    ] = None,
) -> None:
    """Write every user's forecast to a .parquet, .csv or .jsonl file, a row for each user and horizon."""
    from ..admin.export import export as write
    from ..client.lookups import Client
    from ..store.namespace import Namespace

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwind, so that the draft is deleted
    with closing(Namespace(settings.redis, settings.namespace)) as namespace:
        _warn_unless_current(Client(namespace.redis, namespace.name))
        with progress_bar() as progress:
            users = write(namespace, subject, output, progress)
    print(f"Wrote the forecasts of {users:,} {'user' if users == 1 else 'users'} to {output}.", file=sys.stderr)


@app.command()
@with_settings(*REDIS)
def status(
    settings: Settings,
    check: Annotated[bool, typer.Option("--check", help="Exit with status 1 unless the state is current.")] = False,
) -> None:
    """Print how fresh and complete the last publishing round was, as JSON."""
    from ..client.lookups import Client
    from ..errors import ServiceError

    with Client(settings.redis, settings.namespace) as client:
        print_json(found := client.status())
    if check and found.state != "current":
        raise ServiceError(_not_current(found))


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
    from ..store.replica.tables import read_all

    namespace = Namespace(settings.redis, settings.namespace)
    state = read_all(namespace)
    authors = ranking.busiest(state, count)
    if as_json:
        return print_json_lines(author._asdict() for author in authors)
    print_table(["user", "share"], [[author.user, f"{author.share:.1%}"] for author in authors])
    if not authors:
        log.warning("namespace %r holds too few messages to tell", namespace.name)


def _warn_unless_current(client: "Client") -> None:
    status = client.status()
    if status.state != "current":
        log.warning("these forecasts are not current: %s", _not_current(status))
    if status.hint:
        log.warning("%s", status.hint)


def _not_current(status: Status) -> str:
    return f"the status is {status.state!r}" + (f", because {status.cause}" if status.cause else "")


def _subject_cells(subject: SubjectSummary) -> list[str]:
    surprises = ["" if each is None else f"{each:+.1f}" for each in (subject.volume_surprise, subject.mood_surprise)]
    numbers = [f"{subject.crowd.volume:,.1f}", f"{subject.crowd.mood:+.3f}", f"{subject.offset:+.3f}"]
    return [subject.subject, f"{subject.authors:,}", *numbers, *surprises]


def _ranked_cells(ranked: RankedUser) -> list[str]:
    change = "" if ranked.change is None else f"{ranked.change:+.3f}"
    return [ranked.user, f"{ranked.opinion:+.3f}", f"{ranked.messages:,}", change]
