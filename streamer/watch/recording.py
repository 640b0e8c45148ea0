"""Storing windows and events. What is stored already is not written again, so any round may be repeated."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

from msgspec.structs import replace
from redis import ResponseError

from slant_core import Event
from slant_core.events.corrections import corrected
from slant_core.events.records import CROWD

from ..clock import Clock
from ..config.publish import PublishSettings
from ..store.decoding import DamagedError
from ..store.namespace import Namespace
from ..store.output.events import EventStore
from ..store.output.leased_writes import Chunk
from ..store.output.windows import ClosedWindows
from ..store.state.window_totals import exact_totals
from .live import LiveWatcher

_RETRY_SECONDS = 10.0
_CORRECT_EVERY = 2.0
_RECENT_EVENTS = 2000  # among which those that an earlier publisher left open are looked for


class Topic(Protocol):
    def changed(self, keys: Iterable[str]) -> None: ...

    def check_all(self) -> None: ...


class Recorder:
    """It writes under the lease. If Redis refuses, publishing goes on, and `hint` says what is missing."""

    def __init__(
        self,
        settings: PublishSettings,
        namespace: Namespace,
        execute: Callable[[Iterable[Chunk]], None],
        topic: Topic | None,
        clock: Clock,
    ) -> None:
        self.hint: str | None = None
        self._settings = settings
        self._namespace = namespace
        self._execute = execute
        self._topic = topic
        self._clock = clock
        self._events = EventStore(namespace)
        self._windows = ClosedWindows(namespace)
        self._retry_at = self._corrected_at = -math.inf
        self.start_over()

    def start_over(self) -> None:
        """Another publisher may have written, or a user been forgotten."""
        self._open: dict[str, Event] | None = None

    def write(self, live: LiveWatcher, paced: bool) -> Iterator[None]:
        """Empty the watcher's outbox, in short steps."""
        if self._clock.monotonic() >= self._retry_at:
            try:
                yield from self._write(live, paced)
            except (ResponseError, DamagedError) as error:
                self._do_without(error)
        live.outbox.trim()

    def _write(self, live: LiveWatcher, paced: bool) -> Iterator[None]:
        """Events come before their windows, so a window that is stored has no event left to write."""
        outbox = live.outbox
        if self._open is None:
            self._open = self._stored_open()
        stored = set(self._windows.starts(min(each.start for each in outbox.closings))) if outbox.closings else set()
        closings = [each for each in outbox.closings if each.start not in stored]
        found = [*outbox.early, *(event for each in closings for event in each.events)]
        self._store(found)
        self._store([replace(event, state="closed") for event in live.dropped(self._open.values())])
        outbox.early = []
        for closing in closings[-self._settings.keep_windows :]:
            if closing.window:
                self._execute(self._windows.writes(closing.start, closing.window.rows()))
                yield
        if closings:
            self._expire(closings[-1].start)
            self.hint = None
        outbox.closings = []
        if outbox.late and not (paced and self._clock.monotonic() < self._corrected_at + _CORRECT_EVERY):
            for start in list(outbox.late):
                self._correct(start, [CROWD, *(outbox.late[start] - {CROWD})], live.deviation)
                del outbox.late[start]
                yield
            self._corrected_at = self._clock.monotonic()

    def _stored_open(self) -> dict[str, Event]:
        ids = self._events.ids()
        if self._topic:
            self._topic.changed(ids)
            self._topic.check_all()
        return {event.id: event for event in self._events.read(ids[-_RECENT_EVENTS:]) if event.state == "open"}

    def _store(self, found: Sequence[Event]) -> None:
        """The latest state of each, unless that is stored, or is another watcher's account of a stored event."""
        assert self._open is not None
        if not (latest := {event.id: event for event in sorted(found, key=_progress)}):
            return
        since = min(event.start for event in latest.values())
        stored = {event.id: event for event in self._events.read(self._events.ids(since))}
        others = defaultdict(list)
        for event in stored.values():
            if event.id not in latest:
                others[event.subject, event.kind].append(event)
        news = [
            event
            for event in sorted(latest.values(), key=lambda event: event.end)
            if (
                _is_later(event, stored[event.id])
                if event.id in stored
                else not _overlaps(event, others[event.subject, event.kind])
            )
        ]
        self._execute(self._events.writes(news))
        known = self._open | stored | {event.id: event for event in news}
        self._open = {event.id: event for event in known.values() if event.state == "open"}
        if self._topic:
            self._topic.changed(event.id for event in news)

    def _expire(self, now: float) -> None:
        """By the messages' time, except for the stream, whose entries are dated by when they were written."""
        settings = self._settings
        oldest = now - settings.keep_events_for
        starts = self._windows.starts()
        kept = {start for start in starts[-settings.keep_windows :] if start >= oldest}
        self._execute(self._windows.removals(start for start in starts if start not in kept))
        recent = set(self._events.ids(oldest)[-settings.keep_events :])
        gone = [each for each in self._events.ids() if each not in recent]
        self._execute(self._events.removals(gone))
        self._execute([self._events.trimming(settings.keep_events, self._clock.time() - settings.keep_events_for)])
        if self._topic:
            self._topic.changed(gone)

    def _correct(self, start: float, subjects: Sequence[str], deviation: float) -> None:
        """From the consumers' totals, which count each message once however often this is done."""
        crowd, *others = self._windows.read(start, subjects)
        layout = self._namespace.layout()
        if not (crowd and layout):
            return
        totals = exact_totals(self._namespace, layout, self._settings.crowd_window, start, subjects[1:])
        if totals is not None:
            self._execute(self._windows.writes(start, corrected(crowd, others, subjects, totals, deviation)))

    def _do_without(self, error: Exception) -> None:
        hint = (
            f"events and windows are not stored, since Redis says: {error}; "
            "if that is about rights, give the publisher those in docs/security.md"
        )
        self.hint = self.hint or hint
        self._retry_at = self._clock.monotonic() + _RETRY_SECONDS


def _progress(event: Event) -> tuple[bool, float, int]:
    return event.state == "closed", event.end, event.messages


def _is_later(event: Event, stored: Event) -> bool:
    """A closed event is final."""
    return stored.state == "open" and _progress(event) > _progress(stored)


def _overlaps(event: Event, others: Iterable[Event]) -> bool:
    return any(each.start < event.end and event.start < each.end for each in others)
