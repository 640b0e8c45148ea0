"""Forecast error at one horizon, scored only against forecasts published before the messages arrived."""

from collections import deque
from typing import NamedTuple

import numpy as np

from slant_core.numerics.arrays import Floats, Ints

from .arrivals import Arrivals
from .averages import Averages
from .recent import Recent

_KEPT_PER_HORIZON = 12
_DELIVERY_SECONDS = 3600  # how long a message may be on its way and still meet a forecast of the present


class Score(NamedTuple):
    """`skill` is 1 − MSE / the moving average's MSE, or None if the average made no error."""

    messages: int
    mse: float
    bias: float
    failure_ratio: float
    skill: float | None


class Promise(NamedTuple):
    """What was expected at `target`. The last sentiment and baseline are for anyone who was not known then."""

    target: float
    intensity: float  # of all users together
    sentiment: np.ndarray
    baseline: np.ndarray
    panel: Ints
    trials: Floats


class Scorer:
    def __init__(self, horizon: float) -> None:
        self._horizon = horizon
        self._promises: deque[Promise] = deque()
        self._errors = Recent()
        self._volumes = Recent()
        self._trials = Recent()

    def remember(self, as_of: float, sentiment: Floats, intensity: float, averages: Averages) -> None:
        """Keep a published forecast, beside the moving average that has lately been best at this horizon."""
        promises = self._promises
        target = as_of + self._horizon
        # The newest is always kept; the one before it only if it is far enough from its own predecessor.
        spacing = self._horizon / _KEPT_PER_HORIZON
        if len(promises) > 1 and promises[-1].target - promises[-2].target < spacing:
            promises.pop()
        while promises and (promises[-1].target >= target or self._horizon == 0):
            promises.pop()
        while promises and promises[0].target < as_of - self._horizon / 2:
            promises.popleft()
        tried = self._trials.total(1)
        baseline = averages.of_everyone(0 if tried is None else int(np.argmin(tried[1:])))
        made = (sentiment.astype(np.float32), baseline, averages.panel, averages.trials)
        promises.append(Promise(target, intensity, *made))

    def score(self, arrivals: Arrivals) -> tuple[Arrivals, Floats]:
        """Score each user against the promise aimed nearest to her latest message.

        Returns the arrivals that had such a promise, and what was expected of each.
        """
        nearest = self._nearest(arrivals.time)
        arrivals = arrivals.pick(nearest >= 0)
        nearest = nearest[nearest >= 0]
        expected, baseline = np.zeros((2, len(nearest)))
        for index in np.unique(nearest).tolist():
            promise = self._promises[index]
            entries = nearest == index
            rows = np.minimum(arrivals.user[entries], len(promise.sentiment) - 1)
            expected[entries] = promise.sentiment[rows]
            baseline[entries] = promise.baseline[rows]
            self._try_averages(promise, arrivals.pick(entries))
        count = arrivals.messages
        positives = arrivals.positives
        misses = (count * expected - arrivals.total, np.where(expected > 0, count - positives, positives))
        self._errors.add(np.sum([count, *map(arrivals.squared_error, (expected, baseline)), *misses], axis=1))
        return arrivals, expected

    def score_volume(self, since: float, until: float, observed: float) -> None:
        (index,) = self._nearest(np.array([(since + until) / 2]))
        if index >= 0 and until >= since:
            predicted = self._promises[index].intensity * (until - since)
            # Predicted messages move the window too, or a topic that fell silent would never show.
            self._volumes.add([(observed + predicted) / 2, observed, predicted])

    def recent(self, fewest: int) -> Score | None:
        if (total := self._errors.total(fewest)) is None:
            return None
        mse, baseline, bias, failures = (total[1:] / total[0]).tolist()
        return Score(int(total[0]), mse, bias, failures, 1 - mse / baseline if baseline > 1e-12 else None)

    def volume_ratio(self, fewest: int) -> float | None:
        """Observed messages for each one predicted."""
        total = self._volumes.total(fewest)
        return None if total is None or total[2] == 0 else float(total[1] / total[2])

    def renumber(self, rows: Ints) -> None:
        for _ in range(len(self._promises)):
            target, intensity, sentiment, baseline, panel, trials = self._promises.popleft()
            old = np.append(np.minimum(rows, len(sentiment) - 1), -1)
            stays = np.flatnonzero(np.isin(rows, panel))
            trials = trials[np.searchsorted(panel, rows[stays])]
            self._promises.append(Promise(target, intensity, sentiment[old], baseline[old], stays, trials))

    def _nearest(self, times: Floats) -> Ints:
        """The promise for each time, or -1."""
        if not self._promises:
            return np.full(len(times), -1)
        targets = np.array([promise.target for promise in self._promises])
        nearest = np.searchsorted((targets[1:] + targets[:-1]) / 2, times)
        miss = times - targets[nearest]
        return np.where(np.abs(miss) <= self._horizon / 2 if self._horizon else miss >= -_DELIVERY_SECONDS, nearest, -1)

    def _try_averages(self, promise: Promise, arrivals: Arrivals) -> None:
        tried = arrivals.pick(np.isin(arrivals.user, promise.panel))
        errors = tried.squared_error(promise.trials[np.searchsorted(promise.panel, tried.user)].T)
        self._trials.add([tried.messages.sum(), *errors.sum(axis=1)])
