"""Forecast error, scored only against forecasts that were published before the messages arrived.

The state keeps each user's count, Σm, Σm² and positives. Their growth between two rounds gives the exact
squared error, bias and polarity failures of any earlier forecast, at no cost to the consumer.
"""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from slant_core.arrays import Floats
from slant_core.records import COUNT, LAST, POSITIVES, SQUARES, SUM
from slant_core.state import State

WINDOW_MESSAGES = 10_000
_KEPT_PER_HORIZON = 12


class Score(NamedTuple):
    messages: int
    mse: float
    bias: float
    failure_ratio: float


class Promise(NamedTuple):
    """The sentiments expected at `target`. The last entry is for anyone who was not known then."""

    target: float
    sentiment: np.ndarray


class HorizonScorer:
    def __init__(self, horizon: float) -> None:
        self._horizon = horizon
        self._promises: deque[Promise] = deque()
        self._rounds: deque[Floats] = deque()
        self._in_window = 0

    def remember(self, as_of: float, sentiment: Floats) -> None:
        promises, target = self._promises, as_of + self._horizon
        # The newest is always kept; the one before it only if it is far enough from its own predecessor.
        spacing = self._horizon / _KEPT_PER_HORIZON
        if len(promises) > 1 and promises[-1].target - promises[-2].target < spacing:
            promises.pop()
        while promises and (promises[-1].target >= target or self._horizon == 0):
            promises.pop()
        while promises and promises[0].target < as_of - self._horizon / 2:
            promises.popleft()
        promises.append(Promise(target, sentiment.astype(np.float32)))

    def score(self, users: np.ndarray, times: Floats, growth: Floats) -> int:
        """Score each user's new messages against the promise aimed nearest to her latest; return how many."""
        if not self._promises:
            return 0
        targets = np.array([promise.target for promise in self._promises])
        nearest = np.searchsorted((targets[1:] + targets[:-1]) / 2, times)
        miss = times - targets[nearest]
        usable = np.abs(miss) <= self._horizon / 2 if self._horizon else miss >= 0
        expected = np.zeros(len(users))
        for index, (_, sentiment) in enumerate(self._promises):
            expected[nearest == index] = sentiment[np.minimum(users[nearest == index], len(sentiment) - 1)]
        expected, (count, total, squares, positives) = expected[usable], growth[usable].T
        squared_error = squares - 2 * expected * total + count * expected**2
        failures = np.where(expected > 0, count - positives, positives)
        sums = np.array([count, squared_error, count * expected - total, failures]).sum(axis=1)
        if sums[0]:
            self._rounds.append(sums)
            self._in_window += int(sums[0])
            while self._in_window - self._rounds[0][0] >= WINDOW_MESSAGES:
                self._in_window -= int(self._rounds.popleft()[0])
        return int(sums[0])

    def recent(self) -> Score | None:
        """Over the fewest latest rounds that hold WINDOW_MESSAGES; None until a message is scored."""
        if not self._rounds:
            return None
        count, squared_error, bias, failures = np.sum(self._rounds, axis=0).tolist()
        return Score(int(count), max(squared_error, 0) / count, bias / count, failures / count)


class Scorer:
    """Users must keep their rows from one state to the next."""

    def __init__(self, horizons: Mapping[str, float]) -> None:
        self.horizons = {label: HorizonScorer(seconds) for label, seconds in horizons.items()}
        self._totals = np.zeros((0, 4))
        self._last = np.zeros(0)

    def score(self, state: State) -> dict[str, int]:
        """Score what has arrived since the last call; return how many messages, by horizon."""
        totals = state.records[:, [COUNT, SUM, SQUARES, POSITIVES]]
        growth = totals.copy()
        growth[: len(self._totals)] -= self._totals
        self._totals = totals
        # Late messages leave the time of the latest unchanged, and would be scored as if written then.
        last = np.where(totals[:, 0] > 0, state.records[:, LAST], -np.inf)
        fresh = growth[:, 0] > 0
        fresh[: len(self._last)] &= last[: len(self._last)] > self._last
        self._last = last
        users = np.flatnonzero(fresh)
        return {label: each.score(users, last[users], growth[users]) for label, each in self.horizons.items()}

    def remember(self, as_of: float, sentiments: Floats) -> None:
        """Keep a published forecast: a row per horizon, and a last column for unknown users."""
        for scorer, sentiment in zip(self.horizons.values(), sentiments, strict=True):
            scorer.remember(as_of, sentiment)
