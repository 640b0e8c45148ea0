"""Events and windows that a test makes up, and stores as a publisher would."""

from itertools import groupby
from operator import attrgetter

from msgspec.structs import replace

from slant_core.events.records import CROWD, AuthorShare, Coordination, Event, EventId, Window
from streamer.store.output.events import EventStore
from streamer.store.output.windows import ClosedWindows


def an_event(subject, start, kind="mood", direction="down", **changes):
    event = Event(
        id=str(EventId.of(start, kind, direction, subject or CROWD)),
        subject=subject,
        kind=kind,
        direction=direction,
        state="closed",
        start=start,
        end=start + 3600,
        surprise=-7.1,
        observed=-0.41,
        expected=0.12,
        messages=930,
        authors=611,
        parts={"turnout": -0.05, "change": -0.40, "newcomers": -0.08},
        top_authors=[AuthorShare("u17", 40, -0.02), AuthorShare("u03", 12, -0.01)],
        coordination=Coordination(False, [], 0, -0.41),
        summary=f"Mood on {subject or 'everything'} fell to -0.41, where 0.12 was expected.",
    )
    return replace(event, **changes)


def a_window(subject, start, **changes):
    return replace(Window(subject, start, 25, 31, 30, 21, 39, 0.1, 0.14, 0.12, 0.0, 0.24, 0.2), **changes)


def store_events(namespace, events):
    _execute(namespace, EventStore(namespace).writes(events))


def store_windows(namespace, windows):
    for start, rows in groupby(windows, attrgetter("start")):
        _execute(namespace, ClosedWindows(namespace).writes(float(start), rows))


def _execute(namespace, chunks):
    for chunk in chunks:
        for command in chunk:
            namespace.redis.execute_command(*command)
