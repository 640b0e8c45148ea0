"""Going through messages window by window, with no look-ahead."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from ..data import Follows, Messages
from ..errors import InputError
from ..events.finder import EventFinder, Limits
from ..events.records import Event, EventId, Window
from ..events.runs import LEAST_MESSAGES, LEAST_WINDOWS
from ..events.sample import Sample
from ..fitting.fit import fit
from ..forecasting.result import CROWD_WINDOW
from ..history.record import DEFAULT_HALF_LIVES
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Progress, positions, silent
from ..numerics.threads import single_threaded_blas
from .fields import check_fields, with_top_values
from .result import Scan, Stretch

_GROWTH = 2  # a refit comes once the messages are so many times those of the last fit


@checked
def scan(
    messages: Messages,
    follows: Follows | None = None,
    *,
    model: Model | None = None,
    crowd_window: float = CROWD_WINDOW,
    warm_up: float = 0.2,
    by: Mapping[str, Messages] | None = None,
    progress: Progress = silent,
    **fit_options: Any,
) -> Scan:
    """Find what happened in some messages, and why. Each window is judged only by the messages before it.

    Args:
        messages: If they have subjects, each subject gets its own windows and events, beside the whole crowd's.
        follows: Who follows whom, for the fits.
        model: The one to judge by. Without it, one is fitted on the warm-up, and again whenever the messages double.
        crowd_window: The length of the windows, in seconds.
        warm_up: The share of the messages that is only history. That is at least six windows and 100 messages.
        by: Further fields whose values each event ranks: by name, the same messages with that field as their subjects.
        progress: Called with the name of a stage, and the share of it that is done.
        fit_options: For `fit`.

    Returns:
        The `windows` that have ended by the last message, and the `events`.

    Raises:
        InputError: The messages are too few to judge, or an argument is not valid.
    """
    if not 0 <= warm_up < 1:
        raise InputError(f"warm_up is {warm_up:g}; it must be a share from 0 to below 1")
    check_fields(messages, by or {})
    start = _first_start(messages, crowd_window, warm_up)
    starts = [start] if model else _starts_of_fits(messages, start, crowd_window)
    scanner = _Scanner(messages, crowd_window)
    stretches = []
    for start, end in zip(starts, [*starts[1:], math.inf], strict=True):
        progress("Fitting", len(messages.before(start)) / len(messages))
        stretches.append(Stretch(start, model or _fitted_before(start, messages, follows, fit_options)))
        with single_threaded_blas():
            scanner.run(stretches[-1], end, progress)
    events = sorted(scanner.events.values(), key=lambda event: EventId.parse(event.id))
    events = [with_top_values(event, messages, by, crowd_window) for event in events] if by else events
    return Scan(events, scanner.windows, crowd_window, messages, stretches)


class _Scanner:
    def __init__(self, messages: Messages, length: float) -> None:
        self.events: dict[str, Event] = {}
        self.windows: list[Window] = []
        self._messages = messages
        self._length = length
        self._finder: EventFinder | None = None

    def run(self, stretch: Stretch, end: float, progress: Progress) -> None:
        """Through the windows from its start to this end, or else to the last message."""
        model = stretch.model
        finder = self._finder_for(stretch)
        messages = self._messages
        backlog = finder.backlog
        last = float(messages.time[-1])
        taken = len(messages.before(stretch.start))
        stop = int(np.searchsorted(messages.time, end))
        while taken < stop:
            progress("Scanning", taken / len(messages))
            until = (backlog.number_at(messages.time[taken]) + 1) * self._length
            arrived = messages[taken : np.searchsorted(messages.time, until)]
            taken += len(arrived)
            backlog.add(Sample(arrived, np.ones(len(arrived)), np.zeros(len(arrived), np.int64)), 0, until, None)
            self._close_through(min(until, last), model)
        self._close_through(min(end, last), model)
        if end > last:
            self.events |= {event.id: event for event in finder.preview(last, model, messages.users)}

    def _close_through(self, time: float, model: Model) -> None:
        assert self._finder is not None
        for closing in self._finder.close_through(time, model, self._messages.users):
            self.windows += closing.window.rows() if closing.window else ()
            self.events |= {event.id: event for event in closing.events}

    def _finder_for(self, stretch: Stretch) -> EventFinder:
        """With the users numbered so that the model's come first."""
        earlier = self._messages.users
        users = list(dict.fromkeys([*stretch.model.users, *earlier]))
        self._messages = self._messages.among(users)
        if self._finder is None:
            half_lives = sorted({*stretch.model.half_lives, *DEFAULT_HALF_LIVES})
            state = State.of(self._messages, half_lives, math.nextafter(stretch.start, -math.inf))
            self._finder = EventFinder.after(state, self._length, Limits())
        else:
            rows = positions(users, earlier)
            self._finder = self._finder.renumbered(np.where(rows < 0, len(earlier), rows), users, len(earlier))
        return self._finder


def _first_start(messages: Messages, length: float, warm_up: float) -> float:
    """Of the first window to judge."""
    if len(messages) <= LEAST_MESSAGES:
        raise InputError(f"{len(messages)} messages are too few to judge; a scan needs more than {LEAST_MESSAGES}")
    first, last = messages.time[[0, -1]].tolist()
    warm = float(messages.time[max(int(warm_up * len(messages)), LEAST_MESSAGES)])
    start = math.ceil(max(warm, first + LEAST_WINDOWS * length) / length) * length
    if start + length > last:
        raise InputError(
            f"the messages are too short to judge: they span {(last - first) / length:.1f} windows of {length:g} s, "
            f"and a scan needs {(start + length - first) / length:.1f}, of which all but one are its warm-up; "
            "give more messages, a shorter crowd window or a smaller warm-up"
        )
    return start


def _starts_of_fits(messages: Messages, start: float, length: float) -> list[float]:
    starts = [start]
    while (count := _GROWTH * len(messages.before(starts[-1]))) < len(messages):
        if (start := (messages.time[count] // length + 1) * length) + length > messages.time[-1]:
            break
        starts.append(float(start))
    return starts


def _fitted_before(time: float, messages: Messages, follows: Follows | None, options: Mapping[str, Any]) -> Model:
    """It does not even know the names of later authors."""
    known = messages.before(time)
    authors = list(compress(known.users, np.bincount(known.author, minlength=len(known.users))))
    return fit(known.among(authors), follows and follows.known_before(time), **options)
