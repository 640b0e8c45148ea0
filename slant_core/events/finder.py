"""Closing windows in the order of message time, and finding their events. A file and a live stream drive it alike."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple, Self

from msgspec import Struct, field
from msgspec.structs import replace

from ..history.record import COUNT, LAST
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import Ints
from .backlog import Backlog
from .expectations import Expectations, has_subjects
from .judged import BASELINE_WINDOWS, ClosedWindow, JudgedWindow
from .records import CROWD, Event, Kind
from .runs import Runs
from .sample import Sample
from .totals import ExactTotals, Totals

_MOST_PREVIEWED = 8  # windows; with more waiting, the stream is catching up
_OUTDATED = 0.05  # a forecast is made again once so many more messages than it knew of precede its window


class Names(NamedTuple):
    """Which users and subjects may still be named."""

    has_user: Callable[[str], bool]
    has_subject: Callable[[str], bool]

    @classmethod
    def of(cls, state: State) -> Self:
        """Those that have a message in it."""
        users = set(compress(state.users, state.records[:, COUNT] > 0))
        subjects = {CROWD, *(state.pairs.in_use().subjects if state.pairs else ())}
        return cls(users.__contains__, subjects.__contains__)

    def events(self, events: Iterable[Event]) -> list[Event]:
        return [kept for event in events if (kept := event.among(*self))]


class Closing(NamedTuple):
    """What the window with this start gave. It has no rows if it could not be judged."""

    start: float
    window: ClosedWindow | None
    events: list[Event]

    def among(self, names: Names) -> Self:
        return type(self)(self.start, self.window and self.window.on(names.has_subject), names.events(self.events))


class Limits(NamedTuple):
    """The most messages to keep: of all windows that are not closed, and of one window of one event."""

    waiting: int | None = None
    evidence: int | None = None


class _Preview(Struct):
    """What is expected of a window that is not closed, given so many messages of the window before."""

    number: int
    preceding: float
    expectations: Expectations


class EventFinder(Struct):
    """`next` is the number of the first window that is not closed. The `announced` events opened before theirs did."""

    backlog: Backlog
    next: int
    limits: Limits = Limits()
    volumes: Runs = field(default_factory=lambda: Runs("volume"))
    moods: Runs = field(default_factory=lambda: Runs("mood"))
    previews: list[_Preview] = []
    announced: dict[str, Event] = {}

    @classmethod
    def after(cls, state: State, length: float, limits: Limits) -> Self:
        """Its first window is the first that starts after this state's time."""
        backlog = Backlog(length)
        backlog.keep(state)
        return cls(backlog, backlog.number_at(state.time) + 1, limits)

    def going_on_from(self, earlier: "EventFinder | None") -> Self:
        """With the events of a finder whose messages no longer apply."""
        if earlier is None:
            return self
        return replace(self, volumes=earlier.volumes, moods=earlier.moods, announced=earlier.announced)

    def open_ids(self) -> set[str]:
        return {*self.volumes.open_ids(), *self.moods.open_ids(), *self.announced}

    def close_through(
        self, watermark: float, model: Model | None, users: Sequence[str], totals: ExactTotals | None = None
    ) -> Iterator[Closing]:
        """The windows that end by this time. The model's users come first among those of the latest state."""
        while watermark >= (self.next + 1) * self.backlog.length:
            yield self._close_next(self.backlog.number_at(watermark), model, users, totals)

    def preview(self, through: float, model: Model, users: Sequence[str]) -> list[Event]:
        """The large events in windows that are not closed, up to this time; each again once its messages double."""
        backlog = self.backlog
        numbers = range(self.next, backlog.number_at(through) + 1 if through > -math.inf else self.next)
        found = []
        unusual: set[tuple[str, str]] = set()  # an earlier window may yet prove to begin these events
        early = {(event.kind, event.subject or CROWD): event for event in self.announced.values()}
        for number in numbers if len(numbers) <= _MOST_PREVIEWED else ():
            origin = partial(backlog.origin, number, users)
            expectations = self._previewed(model, origin, number)
            sample = backlog.of_window(number, through)
            if not (expectations and (window := self._judged(model, origin, number, sample, expectations, None))):
                break
            for runs in (self.volumes, self.moods):
                events, subjects = runs.preview(window, partial(_is_news, early, unusual, runs.kind, window.start))
                unusual |= {(runs.kind, subject) for subject in subjects}
                self.announced |= {event.id: event for event in events}
                found += events
        return found

    def renumbered(self, rows: Ints, users: Sequence[str], known: int) -> Self:
        """These users had these rows, among so many."""
        return replace(self, backlog=self.backlog.renumbered(rows, users, known))

    def without_backlog(self) -> Self:
        """For a checkpoint that has no room for the states. The waiting messages then count as unseen."""
        return replace(self, backlog=self.backlog.emptied())

    def within(self, state: State) -> Self:
        """Without the name of any user or subject that has no message in the state, in what is kept of events."""
        names = Names.of(state)
        previews = [replace(each, expectations=each.expectations.on(names.has_subject)) for each in self.previews]
        volumes, moods = (runs.among(*names) for runs in (self.volumes, self.moods))
        announced = {event.id: event for event in names.events(self.announced.values())}
        return replace(self, volumes=volumes, moods=moods, previews=previews, announced=announced)

    def _close_next(self, due: int, model: Model | None, users: Sequence[str], totals: ExactTotals | None) -> Closing:
        """Without a model, or in a long silence, it passes over windows as far as that one."""
        backlog = self.backlog
        number = self.next
        origin = backlog.origin(number, users)
        sample = backlog.of_window(number)
        window = None
        if model is None:
            self.next = due
        elif not len(sample) and _is_silent(origin, number * backlog.length, backlog.length):
            later = backlog.sample().between(number * backlog.length, math.inf).messages.time
            self.next = min(due, backlog.number_at(later[0])) if len(later) else due
        else:
            self.next += 1
            if expectations := self._expectations(model, origin, number):
                window = self._judged(model, lambda: origin, number, sample, expectations, totals)
        backlog.release(number, origin, self.next)
        self.previews = [each for each in self.previews if each.number >= self.next]
        return self._closing(number, window)

    def _expectations(self, model: Model, origin: State, number: int) -> Expectations | None:
        if self.backlog.has_origin(number):
            return Expectations.forecast(model, origin, number * self.backlog.length, self.backlog.length)
        return next((each.expectations for each in self.previews if each.number == number), None)

    def _previewed(self, model: Model, origin: Callable[[], State], number: int) -> Expectations | None:
        backlog = self.backlog
        preceding = float(
            backlog.sample().between((number - 1) * backlog.length, number * backlog.length).weights.sum()
        )
        for each in self.previews:
            if each.number == number and preceding <= (1 + _OUTDATED) * each.preceding:
                return each.expectations
        if expectations := self._expectations(model, origin(), number):
            others = [each for each in self.previews if each.number != number]
            self.previews = [*others, _Preview(number, preceding, expectations)]
        return expectations

    def _judged(
        self,
        model: Model,
        origin: Callable[[], State],
        number: int,
        sample: Sample,
        expectations: Expectations,
        totals: ExactTotals | None,
    ) -> JudgedWindow | None:
        """None if too much of the window went unseen."""
        backlog = self.backlog
        about = sample.messages.subjects
        subjects = list(
            dict.fromkeys([*expectations.subjects, *(about.names if about and has_subjects(model) else ())])
        )
        exact = totals(number * backlog.length, subjects) if totals and backlog.is_sampled else None
        if exact is None and not backlog.is_whole(number):
            return None
        counted = Totals.of(sample, subjects, exact)
        return JudgedWindow(model, origin, number, backlog.length, counted, expectations, self.limits.evidence)

    def _closing(self, number: int, window: JudgedWindow | None) -> Closing:
        """An open event outlasts windows that cannot be judged. One that opened early closes even if it faded."""
        length = self.backlog.length
        rows = None
        if window:
            (volume, in_volume), (mood, in_mood) = self.volumes.close(window), self.moods.close(window)
            rows = window.closed(volume, mood)
            events = in_volume + in_mood
        else:
            events = self.volumes.expire(self.next) + self.moods.expire(self.next)
        due = [
            self.announced.pop(name) for name, each in list(self.announced.items()) if each.start < self.next * length
        ]
        confirmed = {event.id for event in events}
        events += [replace(event, state="closed") for event in due if event.id not in confirmed]
        return Closing(number * length, rows, events)


def _is_news(
    early: Mapping[tuple[Kind, str], Event],
    unusual: Container[tuple[str, str]],
    kind: Kind,
    start: float,
    subject: str,
    messages: float,
) -> bool:
    if event := early.get((kind, subject)):
        return event.start == start and messages >= 2 * event.messages
    return (kind, subject) not in unusual


def _is_silent(origin: State, start: float, length: float) -> bool:
    """After so long without a message, an empty window tells nothing more."""
    return bool(not origin.everyone[COUNT] or start - origin.everyone[LAST] > BASELINE_WINDOWS * length)
