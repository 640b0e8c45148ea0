"""What a scan found, as records, tables and a chart."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import astuple

from ..data import Messages
from ..errors import InputError
from ..events.records import CROWD, Event, Kind, Window
from ..forecasting.backtest import backtest_from_start
from ..frames import Columns, Tables, Tabular, axes_for, brief_repr, draw_line
from ..model.bands import Expectation
from ..model.parameters import Model
from ..numerics.arrays import Progress, silent

_PARTS = ("turnout", "change", "known", "newcomers")
_PLAIN = ("id", "subject", "kind", "direction", "state", "start", "end", "surprise", "observed", "expected")


class Stretch(NamedTuple):
    """The windows from `start` on were judged by this model, until the next stretch."""

    start: float
    model: Model


@dataclass(frozen=True, eq=False)
class Scan(Tabular):
    """What `scan` found. Its tables are "events", "windows" and "predictions".

    Attributes:
        events: In order of their start. One is still open if the messages end before it does.
        windows: In order of their start, the crowd's first.
        crowd_window: Their length, in seconds.
        messages: Those that were scanned.
        stretches: Each model that was used, and from when.
    """

    events: list[Event]
    windows: list[Window]
    crowd_window: float
    messages: Messages
    stretches: list[Stretch]

    __repr__ = brief_repr

    def predictions(self, progress: Progress = silent) -> Columns:
        """For each message after the warm-up, what was forecast for its author strictly before it.

        No row depends on its own message or a later one, so other models can be trained on them. Messages that a given
        model was fitted on are left out for that reason.

        Returns:
            By name, the columns `user`, `time`, `sentiment`, `predicted`, `low`, `high`, `p_positive` and
            `p_negative`; with subjects also `subject`, in which several are joined by commas.
        """
        messages = self.messages
        stops = [*(len(messages.before(each.start)) for each in self.stretches[1:]), len(messages)]
        rows = [np.empty(0, np.int64)]
        parts = [np.empty((len(Expectation._fields), 0))]
        for (start, model), stop in zip(self.stretches, stops, strict=True):
            fitted = np.searchsorted(messages.time, model.info.get("end", -math.inf), "right")
            if (first := max(len(messages.before(start)), int(fitted))) < stop:
                rows.append(np.arange(first, stop))
                parts.append(np.array(backtest_from_start(model, messages[:stop], first, 0.0, progress)))
        predicted = messages[np.concatenate(rows)]
        columns: dict[str, Any] = {"user": np.array(messages.users, object)[predicted.author]}
        if predicted.subjects is not None:
            columns["subject"] = np.array([",".join(each) for each in predicted.subjects.lists()], object)
        columns |= {"time": predicted.time, "sentiment": predicted.sentiment}
        return columns | dict(zip(("predicted", *Expectation._fields[1:]), np.hstack(parts), strict=True))

    def plot(self, subject: str | None = None, kind: Kind = "mood", ax: Any = None) -> Any:
        """Draw a subject's mood or volume beside what was expected, with its events shaded. It needs matplotlib.

        Args:
            subject: By default, the whole crowd.
            kind: "mood" or "volume".
            ax: The matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.

        Raises:
            InputError: The subject has no window, or the kind is neither.
        """
        if kind not in ("mood", "volume"):
            raise InputError(f"kind is {kind!r:.40}; it must be mood or volume")
        if not (rows := [row for row in self.windows if row.subject == (subject or CROWD)]):
            raise InputError(f"the scan has no window on {subject!r:.40}")
        observed, expected, *band = (
            np.array([getattr(row, kind + suffix) for row in rows], float)
            for suffix in ("", "_expected", "_low", "_high")
        )
        middles = _dates([row.start + self.crowd_window / 2 for row in rows])
        ax = axes_for(ax, "Time, UTC", kind.capitalize())
        draw_line(ax, "expected", middles, expected, band)
        draw_line(ax, "observed", middles, observed)
        for event in self.events:
            if (event.subject, event.kind) == (subject or None, kind):
                ax.axvspan(*_dates([event.start, event.end]), color="tab:red", alpha=0.15, linewidth=0)
        return ax

    def _tables(self) -> Tables:
        return {"events": self._of_events, "windows": self._of_windows, "predictions": self.predictions}

    def _of_events(self) -> Columns:
        """A part that an event's kind does not have is null."""
        events = self.events
        columns = {name: [getattr(event, name) for event in events] for name in (*_PLAIN, "messages", "authors")}
        columns |= {name: [event.parts.get(name) for event in events] for name in _PARTS}
        columns["coordination_suspected"] = [event.coordination.suspected for event in events]
        columns["mood_without"] = [event.coordination.mood_without for event in events]
        return columns | {"summary": [event.summary for event in events]}

    def _of_windows(self) -> Columns:
        rows = list(map(astuple, self.windows))
        return {name: [row[place] for row in rows] for place, name in enumerate(Window.__struct_fields__)}


def _dates(seconds: list[float]) -> np.ndarray:
    return np.array(np.multiply(seconds, 1000).astype(np.int64), "datetime64[ms]")
