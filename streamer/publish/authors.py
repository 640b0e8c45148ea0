"""The users who have just posted, whose records do not wait for a round."""

import time

import numpy as np

from slant_core.forecasting.context import down_weighted
from slant_core.numerics.arrays import Ints, distinct, with_room

from .rounds import Round
from .sheet import Sheet
from .view import View

_AT_ONCE = 1000


class Authors:
    """A queue of rows of the roster. One whom a round reaches first is passed over."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._queue = np.empty(0, np.int64)
        self._heard_at = np.zeros(0)
        self._down_weighted = np.empty(0, np.int64)  # crowd averages need their state, to subtract their excess

    def __bool__(self) -> bool:
        return bool(len(self._queue))

    def add(self, rows: Ints) -> None:
        view = self._view
        self._heard_at = with_room(self._heard_at, len(view.written.born))
        self._queue = np.append(self._queue, rows[~self._are_waiting(rows)])
        self._heard_at[rows] = view.mirror.read_at
        view.written.outdate(rows)

    def add_down_weighted(self, rows: Ints) -> None:
        self._down_weighted = np.union1d(self._down_weighted, rows)

    def write(self, latest: Round) -> None:
        """Those who have waited longest."""
        view = self._view
        if self and len(rows := self._take()):
            sheet = self._forecast(rows, latest)
            view.output.write_users(sheet, np.arange(len(rows)))
            view.written.note_provisional(rows, view.mirror.read_at, latest.sentiments(sheet.forecast.opinion))
            view.parts.metrics.written.labels("author").inc(len(rows))

    def _take(self) -> Ints:
        self._queue = self._queue[self._are_waiting(self._queue)]
        rows = np.unique(self._queue[:_AT_ONCE])
        self._queue = self._queue[_AT_ONCE:]
        has_posted = self._view.mirror.holdings.have_posted(rows)
        self._heard_at[rows[~has_posted]] = 0  # her record was erased, or Redis went back in time
        return rows.compress(has_posted)

    def _forecast(self, rows: Ints, latest: Round) -> Sheet:
        """A column for each of these rows."""
        view = self._view
        others = distinct(np.append(latest.followees_of(rows), self._down_weighted))
        nearby = np.append(rows, np.setdiff1d(others, rows, assume_unique=True))
        freshness = view.freshness()
        state = view.as_of.dated(view.mirror.holdings.part(nearby, len(rows)), freshness, time.time())
        self._down_weighted = nearby[down_weighted(latest.model, state)]
        forecast, stances = latest.forecast_again(state, nearby, len(rows))
        stale = freshness.state != "current"
        return latest.sheet._replace(forecast=forecast, stances=stances, pairs=state.pairs, stale=stale)

    def _are_waiting(self, rows: Ints) -> np.ndarray:
        return np.asarray(self._heard_at[rows] > self._view.written.born[rows])
