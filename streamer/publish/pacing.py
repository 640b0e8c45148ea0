"""When the next round is due, and how fast unchanged records must be renewed. Times are on the monotonic clock."""

import math

import numpy as np

from slant_core.numerics.arrays import Floats, Ints

_LEAST_GAP = 0.25  # between the starts of two rounds
_LEAST_SILENT_GAP = 1.0
_BUSY_MESSAGES = 100
# Rests, in units of what a round costs.
_SHORTEST_REST = 0.5
_LONGEST_REST = 10.0
_SILENT_REST = 100.0
_GATHERING = 0.05  # after the first message, for those that come with it
# Shares of `refresh_every`. A record is renewed from the last round, so it lasts for about their difference.
_LONGEST_GAP = 0.3
_AGE_USED = 0.95
_RENEWAL_TICK = 0.5  # a write costs as much as a hundred records, however few it holds


class RoundPacer:
    """A round costs as much as the population is large, so the fewer the messages, the longer the rest after it."""

    def __init__(self, refresh_every: float) -> None:
        self._longest_gap = _LONGEST_GAP * refresh_every
        self._costs = (0.0, 0.0)  # of the last two, since one may have loaded a model or a kernel
        self._started = self._computed = self._news_at = -math.inf
        self._news = 0

    @property
    def cost(self) -> float:
        """The seconds that a round usually takes."""
        return min(self._costs)

    def start(self, now: float) -> None:
        self._started = now
        self._news = 0

    def computed(self, now: float) -> None:
        self._costs = (self._costs[1], now - self._started)
        self._computed = now

    def note_authors(self, authors: int, now: float) -> None:
        if not self._news:
            self._news_at = now
        self._news += authors

    def due_at(self) -> float:
        cost = self.cost
        if self._news:
            rest = cost * min(max(_BUSY_MESSAGES / self._news, _SHORTEST_REST), _LONGEST_REST)
            due = max(self._computed + rest, self._started + _LEAST_GAP, self._news_at + _GATHERING * cost)
        else:
            due = max(self._computed + _SILENT_REST * cost, self._started + _LEAST_SILENT_GAP)
        return min(due, self._started + self._longest_gap)


class Renewals:
    """Hands out columns, the oldest first, at the least steady rate at which none grows too old."""

    def __init__(self, columns: Ints, born: Floats, refresh_every: float, now: float) -> None:
        order = np.argsort(born)
        time_left = np.maximum(born[order] + _AGE_USED * refresh_every - now, 1e-9)
        self._rate = float(np.max(np.arange(1, len(order) + 1) / time_left, initial=0))
        self._columns = columns[order]
        self._started = now
        self._taken = 0

    def due(self, now: float) -> Ints:
        """All that fall due before the next tick."""
        seconds = _RENEWAL_TICK * math.ceil((now - self._started) / _RENEWAL_TICK)
        return self._columns[self._taken : math.ceil(min(seconds * self._rate, len(self._columns)))]

    def done(self, count: int) -> None:
        self._taken += count
