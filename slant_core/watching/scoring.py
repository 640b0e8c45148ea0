"""Forecast error at one horizon, scored only against forecasts published before the messages arrived."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ..numerics.arrays import Floats, Ints
from .arrivals import Arrivals
from .averages import Averages
from .recent import Recent

_KEPT_PER_HORIZON = 12
DELIVERY_SECONDS = 3600  # how long a message may be on its way and still meet a forecast of the present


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


class Scorer(Struct):
    horizon: float
    promises: list[Promise] = []
    errors: Recent = field(default_factory=Recent)
    volumes: Recent = field(default_factory=Recent)
    trials: Recent = field(default_factory=Recent)

    def remember(self, as_of: float, sentiment: Floats, intensity: float, averages: Averages) -> None:
        """Keep a published forecast, beside the moving average that has lately been best at this horizon."""
        promises = self.promises
        target = as_of + self.horizon
        # The newest is always kept; the one before it only if it is far enough from its own predecessor.
        spacing = self.horizon / _KEPT_PER_HORIZON
        if len(promises) > 1 and promises[-1].target - promises[-2].target < spacing:
            promises.pop()
        while promises and (promises[-1].target >= target or self.horizon == 0):
            promises.pop()
        while promises and promises[0].target < as_of - self.horizon / 2:
            del promises[0]
        tried = self.trials.total(1)
        baseline = averages.of_everyone(0 if tried is None else int(np.argmin(tried[1:])))
        made = (sentiment.astype(np.float32), baseline, averages.panel, averages.trials)
        promises.append(Promise(target, intensity, *made))

    def score(self, arrivals: Arrivals) -> tuple[Arrivals, Floats]:
        """Score each message against the promise aimed nearest to its time.

        Returns the messages that had such a promise, and what was expected of each.
        """
        nearest = self._nearest(arrivals.messages.time)
        expected, baseline = np.full((2, len(nearest)), np.nan)
        for index in np.unique(nearest[nearest >= 0]).tolist():
            promise = self.promises[index]
            aimed_at = nearest == index
            rows = np.minimum(arrivals.messages.author[aimed_at], len(promise.sentiment) - 1)
            expected[aimed_at] = promise.sentiment[rows]
            baseline[aimed_at] = promise.baseline[rows]
            self._try_averages(promise, arrivals.pick(aimed_at & np.isin(arrivals.messages.author, promise.panel)))
        promised = ~np.isnan(expected)
        arrivals = arrivals.pick(promised)
        sentiment = arrivals.messages.sentiment
        error, of_baseline = np.array([expected, baseline])[:, promised] - sentiment
        has_failed = (expected[promised] > 0) != (sentiment > 0)
        self.errors.add(np.array([np.ones(len(error)), error**2, of_baseline**2, error, has_failed]) @ arrivals.weights)
        return arrivals, expected[promised]

    def score_volume(self, since: float, until: float, observed: float) -> None:
        (index,) = self._nearest(np.array([(since + until) / 2]))
        if index >= 0 and until >= since:
            predicted = self.promises[index].intensity * (until - since)
            # Predicted messages move the window too, or a topic that fell silent would never show.
            self.volumes.add([(observed + predicted) / 2, observed, predicted])

    def recent(self, fewest: int) -> Score | None:
        if (total := self.errors.total(fewest)) is None:
            return None
        mse, baseline, bias, failures = (total[1:] / total[0]).tolist()
        return Score(int(total[0]), mse, bias, failures, 1 - mse / baseline if baseline > 1e-12 else None)

    def volume_ratio(self, fewest: int) -> float | None:
        """Observed messages for each one predicted."""
        total = self.volumes.total(fewest)
        return None if total is None or total[2] == 0 else float(total[1] / total[2])

    def renumbered(self, rows: Ints, unknown: np.ndarray) -> "Scorer":
        """User i is the one who had row `rows[i]`, or is new if that is past the end. The `unknown` go unscored."""
        promises = []
        for promise in self.promises:
            old = np.append(np.minimum(rows, len(promise.sentiment) - 1), -1)
            sentiment = np.where(np.append(unknown, False), np.float32("nan"), promise.sentiment[old])
            stays = np.flatnonzero(np.isin(rows, promise.panel))
            trials = promise.trials[np.searchsorted(promise.panel, rows[stays])]
            promises.append(
                promise._replace(sentiment=sentiment, baseline=promise.baseline[old], panel=stays, trials=trials)
            )
        return replace(self, promises=promises)

    def _nearest(self, times: Floats) -> Ints:
        """The promise for each time, or -1."""
        if not self.promises:
            return np.full(len(times), -1)
        targets = np.array([promise.target for promise in self.promises])
        nearest = np.searchsorted((targets[1:] + targets[:-1]) / 2, times)
        miss = times - targets[nearest]
        return np.where(np.abs(miss) <= self.horizon / 2 if self.horizon else miss >= -DELIVERY_SECONDS, nearest, -1)

    def _try_averages(self, promise: Promise, arrivals: Arrivals) -> None:
        """The authors are on the promise's panel."""
        messages = arrivals.messages
        errors = promise.trials[np.searchsorted(promise.panel, messages.author)].T - messages.sentiment
        self.trials.add([arrivals.weights.sum(), *(errors**2 @ arrivals.weights)])
