"""The users who have just posted, whose records do not wait for a round."""

import numpy as np

from slant_core.forecasting.context import down_weighted
from slant_core.numerics.arrays import Ints, distinct, with_room

from .batch import ForecastBatch
from .rounds import Round
from .term import Term

_AT_ONCE = 1000


class Authors:
    """A queue of rows of the user index. One whom a round reaches first is passed over."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self._queue = np.empty(0, np.int64)
        self._changed_at = np.zeros(0)
        self._down_weighted = np.empty(0, np.int64)  # crowd averages need their state, to subtract their excess

    def __bool__(self) -> bool:
        return bool(len(self._queue))

    def add(self, rows: Ints) -> None:
        term = self._term
        self._changed_at = with_room(self._changed_at, len(term.written.born))
        self._queue = np.append(self._queue, rows[~self._are_waiting(rows)])
        self._changed_at[rows] = term.replica.read_at
        term.written.outdate(rows)

    def add_down_weighted(self, rows: Ints) -> None:
        self._down_weighted = np.union1d(self._down_weighted, rows)

    def write(self, latest: Round) -> None:
        """Those who have waited longest."""
        term = self._term
        if self and len(rows := self._take()):
            rows = rows[np.argsort(latest.knows(rows), kind="stable")]
            batch = self._forecast(rows, latest)
            term.output.write_users(batch, np.arange(len(rows)))
            term.written.note_provisional(rows, term.replica.read_at, latest.sentiments(batch.forecast.opinion))
            term.components.metrics.written.labels("author").inc(len(rows))

    def _take(self) -> Ints:
        self._queue = self._queue[self._are_waiting(self._queue)]
        rows = np.unique(self._queue[:_AT_ONCE])
        self._queue = self._queue[_AT_ONCE:]
        has_posted = self._term.replica.tables.have_posted(rows)
        self._changed_at[rows[~has_posted]] = 0  # the user's state was erased, or Redis went back in time
        return rows.compress(has_posted)

    def _forecast(self, rows: Ints, latest: Round) -> ForecastBatch:
        """A column for each of these rows. It is quickest with the model's users side by side, so those come last."""
        term = self._term
        others = distinct(np.append(latest.followees_of(rows), self._down_weighted))
        others = np.setdiff1d(others, rows, assume_unique=True)
        nearby = np.append(rows, others[np.argsort(~latest.knows(others), kind="stable")])
        freshness = term.freshness()
        state = term.as_of.dated(term.replica.tables.part(nearby, len(rows)), freshness, term.clock.time())
        self._down_weighted = nearby[down_weighted(latest.model, state)]
        forecast, stances = latest.forecast_again(state, nearby, len(rows))
        stale = freshness.state != "current"
        return latest.batch._replace(forecast=forecast, stances=stances, pairs=state.pairs, stale=stale)

    def _are_waiting(self, rows: Ints) -> np.ndarray:
        return np.asarray(self._changed_at[rows] > self._term.written.born[rows])
