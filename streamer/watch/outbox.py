"""What the watcher has found, until it is stored. A publisher that stands by keeps the latest, for a takeover."""

from collections import defaultdict

import numpy as np

from slant_core import Event, Messages, State
from slant_core.events.finder import Closing, Names
from slant_core.events.records import CROWD

from ..store.state.window_totals import WINDOWS_KEPT

_MOST_EARLY = 1000


class Outbox:
    """`early` are the events of windows that are not closed, and `late` the subjects to correct, by window start."""

    def __init__(self, length: float) -> None:
        self.closings: list[Closing] = []
        self.early: list[Event] = []
        self.late: dict[float, set[str]] = defaultdict(set)
        self._length = length

    def note_late(self, messages: Messages) -> None:
        starts = messages.time // self._length * self._length
        for start in np.unique(starts)[-WINDOWS_KEPT:].tolist():
            self.late[start].add(CROWD)
            if (about := messages[starts == start].subjects) is not None:
                self.late[start].update(about.names[code] for code in np.unique(about.codes).tolist())

    def trim(self) -> None:
        """To what another publisher may not have stored yet."""
        del self.closings[:-WINDOWS_KEPT]
        del self.early[:-_MOST_EARLY]
        for start in sorted(self.late)[:-WINDOWS_KEPT]:
            del self.late[start]

    def keep_within(self, state: State) -> None:
        """Drop the names of the users and subjects that the state has lost."""
        if self.closings or self.early or self.late:
            names = Names.of(state)
            self.closings = [closing.among(names) for closing in self.closings]
            self.early = names.events(self.early)
            for subjects in self.late.values():
                subjects -= {subject for subject in subjects if not names.has_subject(subject)}
