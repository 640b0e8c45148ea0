"""The users who have just posted, and their forecasts without waiting for a round."""

import time

import numpy as np

from slant_core.numerics.arrays import Ints, with_room

from ..store.holdings import Holdings
from .as_of import AsOf
from .rounds import Round
from .sheet import Sheet
from .written import Written

_AT_ONCE = 1000


class Authors:
    """A queue of rows of the roster. One whom a round reaches first is passed over."""

    def __init__(self, written: Written, as_of: AsOf) -> None:
        self._written = written
        self._as_of = as_of
        self._queue = np.empty(0, np.int64)
        self._heard_at = np.zeros(0)
        self._loud = np.empty(0, np.int64)  # the crowd cannot be heard without their records

    def __bool__(self) -> bool:
        return bool(len(self._queue))

    def add(self, rows: Ints, read_at: float) -> None:
        self._heard_at = with_room(self._heard_at, len(self._written.born))
        self._queue = np.append(self._queue, rows[~self._are_waiting(rows)])
        self._heard_at[rows] = read_at
        self._written.outdate(rows)

    def add_loud(self, rows: Ints) -> None:
        self._loud = np.union1d(self._loud, rows)

    def take(self, holdings: Holdings) -> Ints:
        """Those who have waited longest."""
        self._queue = self._queue[self._are_waiting(self._queue)]
        rows = np.unique(self._queue[:_AT_ONCE])
        self._queue = self._queue[_AT_ONCE:]
        has_posted = holdings.have_posted(rows)
        self._heard_at[rows[~has_posted]] = 0  # her record was erased, or Redis went back in time
        return rows.compress(has_posted)

    def forecast(self, rows: Ints, holdings: Holdings, latest: Round) -> Sheet:
        """A column for each of these rows."""
        reviser = latest.reviser
        heard = latest.rows[reviser.heard_by(latest.columns.take(rows, mode="clip"))]
        nearby = np.append(rows, np.setdiff1d(np.append(heard, self._loud), rows))
        now = time.time()
        freshness = self._as_of.freshness(holdings, now)
        state = self._as_of.dated(holdings.part(nearby, len(rows)), freshness, now)
        self._loud = nearby[reviser.loud(state)]
        forecast, stances = reviser.revised(state, latest.columns.take(nearby, mode="clip"), len(rows))
        return latest.sheet._replace(
            forecast=forecast, stances=stances, pairs=state.pairs, stale=freshness.state != "current"
        )

    def _are_waiting(self, rows: Ints) -> np.ndarray:
        return np.asarray(self._heard_at[rows] > self._written.born[rows])
