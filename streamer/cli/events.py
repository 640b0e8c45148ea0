"""The commands that say what happened: in a file, and in the service."""

import heapq
import logging
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer
from msgspec.structs import astuple

from slant_core.errors import InputError

from ..config.settings import Settings
from ..parsing.durations import format_durations
from ..parsing.values import format_time, parse_time, printable
from ..schema import Event
from .flags import FILES, FIT, REDIS
from .offline import warn_of_look_ahead
from .options import AsJson, MessagesFile, parsed, with_settings
from .output import print_json_lines, progress_bar

if TYPE_CHECKING:
    from slant_core import Scan

log = logging.getLogger(__name__)
app = typer.Typer()

_EVENTS_SHOWN = 20
_SHARES_SHOWN = 3
_TABLES = {".csv", ".tsv", ".parquet"}


def _output(help: str) -> object:
    return typer.Option(metavar="FILE", help=help)


@app.command()
@with_settings("crowd_window", "horizons", *FIT, *FILES)
def scan(
    settings: Settings,
    messages_file: MessagesFile,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge by this model; else fit and refit.")] = None,
    warm_up: Annotated[float, typer.Option(metavar="SHARE", help="How much of the file's start is history.")] = 0.2,
    by: Annotated[list[str] | None, typer.Option(metavar="FIELD", help="Also rank this column's values.")] = None,
    windows: Annotated[Path | None, _output("Write each window beside what was expected.")] = None,
    events: Annotated[Path | None, _output("Write the events: whole in .jsonl, or else as a flat table.")] = None,
    predictions: Annotated[Path | None, _output("Write what was forecast just before each message.")] = None,
    report: Annotated[Path | None, _output("Write an HTML page with charts.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find what happened in a file of messages, and why. Needs no Kafka or Redis."""
    import slant_core
    from slant_core.events.expectations import has_subjects

    from ..files.inputs import read_inputs
    from ..files.messages import read_messages
    from ..files.subjects import folding_like
    from ..files.writing import write_table

    _check_outputs([windows, events, predictions, report], [messages_file, model, settings.follows])
    if report and not find_spec("matplotlib"):
        raise InputError("--report needs matplotlib; install the extra named plots")
    given = slant_core.load_model(model) if model else None
    settings = folding_like(given, settings)
    with progress_bar() as progress:
        messages, follows = read_inputs(messages_file, settings, given.users if given else ())
        fields = {name: read_messages(messages_file, replace(settings, subject_field=name)) for name in by or ()}
        options: dict[str, Any] = {"model": given, "crowd_window": settings.crowd_window, "warm_up": warm_up}
        result = slant_core.scan(messages, follows, by=fields, progress=progress, **options, **settings.fit_options)
        if given:
            warn_of_look_ahead(given.info.get("end"), result.stretches[0].start)
        if messages.subjects is not None and not has_subjects(result.stretches[-1].model):
            log.warning("only the crowd is judged; subjects need an adaptive model that was fitted with them")
        if windows:
            write_table(result.to_arrow("windows").to_pydict(), windows)
        if events:
            _write_events(result, events)
        if predictions:
            write_table(result.predictions(progress), predictions)
        if report:
            from .scan_report import write_scan_report

            write_scan_report(result, messages_file.name, follows, settings, report, progress)
    if as_json:
        return print_json_lines(result.events)
    print(overview(result))
    largest = heapq.nlargest(_EVENTS_SHOWN, result.events, key=lambda event: abs(event.surprise))
    _print_events(largest)
    if len(largest) < len(result.events):
        print(f"\nThese are the {len(largest)} largest; --json, --events and --report give them all.")


@app.command()
@with_settings(*REDIS)
def events(
    settings: Settings,
    subject: Annotated[
        str | None, typer.Option("--subject", metavar="S", help="Only its events; if it is empty, the crowd's.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only those that end after this Unix time or ISO 8601 date.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the events that the service has found, each in its latest state, the earliest first."""
    from ..client.lookups import Client

    with Client(settings.redis, settings.namespace) as client:
        found = client.events(subject, None if since is None else parsed("--since", parse_time, since))
        if not (found or client.windows(limit=1)):
            reason = client.status().hint or "that takes a model, and a whole --crowd-window after the publisher starts"
            log.warning("no window has been judged yet: %s", reason)
    if as_json:
        return print_json_lines(found)
    print(f"{_count(len(found), 'event')}.")
    _print_events(found)


def overview(result: "Scan") -> str:
    start = result.stretches[0].start
    messages = result.messages
    return (
        f"{_count(len(result.events), 'event')} in {_count(len(messages), 'message')}, judged in windows of "
        f"{format_durations(result.crowd_window)} from {format_time(start)} to {format_time(messages.time[-1])}."
    )


def heading(event: Event) -> str:
    length = "still open" if event.state == "open" else f"for {format_durations(event.end - event.start)}"
    return f"{format_time(event.start)}, {length}, surprise {event.surprise:+.1f}"


def amount(event: Event, contribution: float) -> str:
    return f"{contribution:+z.2f}" if event.kind == "mood" else f"{contribution:+z,.0f}"


def ranked_shares(event: Event) -> dict[str, list[tuple[str, int, float]]]:
    """By what they are of: each subject or value, with its messages and its contribution."""
    ranked = [("subject", [astuple(each) for each in event.top_subjects or ()])]
    for field, values in (event.top_values or {}).items():
        ranked.append((field, [(each.value or "(none)", each.messages, each.contribution) for each in values]))
    return {name: shares for name, shares in ranked if shares}


def _print_events(found: Sequence[Event]) -> None:
    for event in found:
        size = f"{_count(event.messages, 'message')} by {_count(event.authors, 'author')}"
        lists = {size: list(event.parts.items())}
        for name, shares in ranked_shares(event).items():
            lists[f"by {name}"] = [(value, part) for value, _, part in shares[:_SHARES_SHOWN]]
        print(f"\n{heading(event)}\n  {printable(event.summary)}")
        for title, parts in lists.items():
            print(printable(f"  {title}: " + ", ".join(f"{name} {amount(event, part)}" for name, part in parts)))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Before the work, which can take minutes."""
    from slant_core.numerics.atomic import check_writable

    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: this command reads it, or writes something else to it")
        taken.add(path.resolve())


def _write_events(result: "Scan", path: Path) -> None:
    """As JSON Lines, unless the name asks for a table."""
    import pyarrow as pa

    from slant_core.numerics.atomic import replacing

    from ..files.writing import write_table

    if not _TABLES.isdisjoint(path.suffixes[-2:]):
        return write_table(result.to_arrow("events").to_pydict(), path)
    with replacing(path) as draft, pa.output_stream(draft, "gzip" if path.suffix == ".gz" else None) as stream:
        stream.write(msgspec.json.Encoder().encode_lines(result.events))
