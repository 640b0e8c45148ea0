"""A scan as one HTML page, for someone who has never run the tool."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from msgspec.structs import astuple

import slant_core
from slant_core import Event, Follows, InputError, Scan
from slant_core.events.records import Kind
from slant_core.numerics.arrays import Progress

from ..client.served import ServedRecords
from ..client.served_subjects import ServedSubjects
from ..config.settings import Settings
from ..parsing.durations import format_durations
from ..parsing.values import format_time
from .evaluation import verdict
from .events import amount, heading, overview, ranked_shares
from .html import bullets, element, image, table, write_page
from .output import crowd_cells

_EVENTS_CHARTED = 12
_WINDOWS_AROUND = 48  # an event, in its chart
_SUBJECTS_SHOWN = 10
_HORIZONS = {"0s": 0.0, "6h": 21600.0}  # that the verdict is on
_INTRODUCTION = (
    "Each message has a score for its sentiment. The mood is their mean, and the volume is their number. Each window "
    "of time was forecast from the messages before it, and an event is a run of windows that came out far from that "
    "forecast. Its surprise says how far: nine windows in ten stay between -1 and 1. Times are in UTC."
)
_PARTS = {
    "turnout": "Who spoke: people who usually think this way",
    "change": "What they said: something else than they usually do",
    "known": "Authors who had posted before",
    "newcomers": "Accounts that had never posted",
}
_CAVEAT = (
    "A person's forecast is cautious, so a part of who spoke shows as what they said. Coordination can only be "
    "suspected, since the text of the messages is not known."
)


def write_scan_report(
    result: Scan, name: str, follows: Follows | None, settings: Settings, path: Path, progress: Progress
) -> None:
    parts = [element("p", overview(result)), element("p", _INTRODUCTION), *_events(result)]
    parts.append(element("h2", "The whole crowd, beside what was expected"))
    parts.append(image(_chart(result, None, ("volume", "mood")), "The crowd's volume and mood, and their forecasts"))
    parts += [*_coming(result, settings), *_trust(result, follows, settings, progress)]
    write_page(f"What happened in {name}", parts, path)


def _events(result: Scan) -> Iterator[str]:
    yield element("h2", "The events, the largest first")
    yield element("p", _CAVEAT if result.events else "Nothing unusual happened.")
    for rank, event in enumerate(sorted(result.events, key=lambda event: -abs(event.surprise))):
        yield f"<section>{element('h3', event.summary)}{element('p', heading(event))}"
        if rank < _EVENTS_CHARTED:
            yield image(_chart(_around(event, result), event.subject, [event.kind]), "Observed beside expected")
        yield f"<details>{element('summary', 'Why, and who')}{''.join(_explanation(event))}</details></section>"


def _explanation(event: Event) -> Iterator[str]:
    move = amount(event, event.observed - event.expected)
    rows = [[_PARTS[name], amount(event, part)] for name, part in event.parts.items()]
    yield table(
        f"{event.authors:,} authors wrote {event.messages:,} messages. The move was {move}:", ["", "part"], rows
    )
    if event.coordination.suspected:
        yield element("p", f"Coordination is suspected, because {', and '.join(event.coordination.signs)}.")
    authors = [("author", [astuple(each) for each in event.top_authors])] if event.top_authors else []
    for name, shares in (*authors, *ranked_shares(event).items()):
        rows = [[who, f"{messages:,}", _fine_amount(event, part)] for who, messages, part in shares]
        yield table(f"By {name}:", [name, "messages", "part of the move"], rows)


def _fine_amount(event: Event, contribution: float) -> str:
    return f"{contribution:+.3f}" if event.kind == "mood" else f"{contribution:+,.1f}"


def _around(event: Event, result: Scan) -> Scan:
    reach = _WINDOWS_AROUND * result.crowd_window
    windows = [row for row in result.windows if event.start - reach <= row.start < event.end + reach]
    return replace(result, windows=windows, events=[event])


def _chart(result: Scan, subject: str | None, kinds: Sequence[Kind]) -> Figure:
    figure = Figure(figsize=(10, 2.8 * len(kinds)), layout="constrained")
    has_rows = any(row.subject == (subject or "") for row in result.windows)
    for kind, panel in zip(kinds, figure.subplots(len(kinds), squeeze=False)[:, 0], strict=True):
        result.plot(subject if has_rows else None, kind, panel)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    return figure


def _coming(result: Scan, settings: Settings) -> Iterator[str]:
    model = result.stretches[-1].model
    labels = list(settings.horizons)
    horizons = [0, *settings.horizons.values()]
    forecast = slant_core.forecast(model, result.messages, horizons, crowd_window=result.crowd_window)
    summary = ServedRecords(forecast, labels, model.version).summary()
    crowds = {"now": summary.crowd} | {f"in {label}": each.crowd for label, each in summary.forecasts.items()}
    header = ["messages", "nine times in ten", "mood", "nine times in ten"]
    length = format_durations(result.crowd_window)
    yield element("h2", "What is coming")
    rows = [[label, *crowd_cells(crowd)] for label, crowd in crowds.items() if crowd]
    yield table(f"As of {format_time(forecast.time)}, in a window of {length} that starts:", ["", *header], rows)
    if forecast.subjects:
        subjects = ServedSubjects(forecast.subjects, labels, model.version).summaries()
        busiest = heapq.nlargest(_SUBJECTS_SHOWN, subjects, key=lambda each: each.crowd.volume)
        rows = [[each.subject, *crowd_cells(each.crowd)] for each in busiest]
        yield table("The busiest subjects, in the window that starts now:", ["subject", *header], rows)


def _trust(result: Scan, follows: Follows | None, settings: Settings, progress: Progress) -> Iterator[str]:
    yield element("h2", "What to trust")
    try:
        evaluation = slant_core.evaluate(
            result.messages,
            follows,
            list(_HORIZONS.values()),
            sentiment=settings.sentiment,
            timezone=settings.timezone,
            quick=True,
            crowd_window=result.crowd_window,
            progress=progress,
        )
    except InputError as error:
        yield element("p", f"The forecasts could not be tested, so take them with care: {error}.")
        return
    yield element("p", "The last tenth of the messages was forecast from the rest, and compared with simple rules.")
    yield bullets(verdict(evaluation))
