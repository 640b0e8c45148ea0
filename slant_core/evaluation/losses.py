"""How well models would have served the latest messages: opinions, bands and rates, at each horizon."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..features.author_weights import WeightCap
from ..features.inputs import author_weights_in
from ..fitting.estimation.problem import Window
from ..forecasting.analytic import forecast_intensities
from ..forecasting.backtest import backtest, on_subjects
from ..forecasting.context import Context
from ..forecasting.forcing import Forcing
from ..forecasting.learning import learn
from ..forecasting.online import OnlineState
from ..forecasting.rates import background_of
from ..forecasting.result import Forecast, mean_sentiment
from ..forecasting.users import forecast_users
from ..history.past import HOUR
from ..history.state import State, advanced
from ..history.timelines import Timelines
from ..hyperparameters.fitting import SELECTION
from ..model.bands import Expectation, interval_loss
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, Progress, positions

_MOST_STRETCHES = 4
_STRETCH_CELLS = 2_000_000  # a whole forecast is made for each stretch, so a large model gets fewer
_FEWEST_STEPS = 3
_MOST_STEPS = 96


class Loss(NamedTuple):
    """Per message: the squared error, the band's interval loss, and minus the log-likelihood of its time."""

    mse: float
    band: float
    timing: float


class Trial:
    """The messages follow the state, and are numbered like it. Those from row `first` on are judged.

    Each counts by its entry in `author_weights`. Times are judged for the users whom all the models know.
    """

    def __init__(
        self, models: Sequence[Model], earlier: State, messages: Messages, first: int, author_weights: Floats
    ) -> None:
        self.online = [OnlineState.of(model) for model in models]
        self._models = models
        self._earlier = earlier
        self._messages = messages
        self._first = first
        self._author_weights = author_weights
        final = advanced(earlier, messages, float(messages.time[-1]))
        found = author_weights_in(final, WeightCap.among(final.authors).lenient())
        self._timed = np.prod([positions(earlier.users, each.users) >= 0 for each in models], axis=0).astype(float)
        self._timed[found.down_weighted] *= found.author_weight
        self._background = SELECTION.background * final.population().rate

    def run(self, horizons: Sequence[float], progress: Progress) -> dict[float, list[Loss]]:
        """By horizon, each model's loss. Afterwards `online` has what each has learnt from every message.

        At horizon 0 each message is predicted from those strictly before it. Further ahead, the messages are cut
        into stretches, and each stretch meets the forecast that was made a horizon before its start.
        """
        messages = self._messages
        start = float(messages.time[self._first - 1])
        jobs = [(start, 0.0, slice(self._first, len(messages)))]
        for rows in self._stretches():
            origins = ((float(messages.time[rows.start - 1]) - horizon, horizon) for horizon in horizons if horizon)
            jobs += [(origin, horizon, rows) for origin, horizon in origins if origin > messages.time[0]]
        sums: dict[float, Floats] = {}
        state = self._earlier
        applied = 0
        for done, (origin, horizon, rows) in enumerate(sorted(jobs, key=lambda job: job[:2])):
            progress("Comparing the models", done / len(jobs))
            new = messages.through(origin)[applied:]
            applied += len(new)
            state = self._after(state, new, origin)
            judge = self._ahead if horizon else self._present
            sums[horizon] = sums.get(horizon, 0) + np.array(
                [judge(*each, state, rows, horizon) for each in zip(self._models, self.online, strict=True)]
            )
        self._after(state, messages[applied:], float(messages.time[-1]))
        return {
            horizon: [Loss(*(each[:, 0] / each[:, 1]).tolist()) for each in sums[horizon]] for horizon in sorted(sums)
        }

    def _after(self, state: State, messages: Messages, time: float) -> State:
        self.online = [learn(*each, state, messages) for each in zip(self._models, self.online, strict=True)]
        return advanced(state, messages, time)

    def _stretches(self) -> list[slice]:
        times = self._messages.time
        size = max(10 * len(each.users) + each.A.nnz + each.B.nnz for each in self._models)
        count = int(np.clip(_STRETCH_CELLS // size, 1, _MOST_STRETCHES))
        starts = np.searchsorted(times, times[self._first + (len(times) - self._first) * np.arange(count) // count])
        return [slice(*bounds) for bounds in pairwise([*sorted(set(starts.tolist())), len(times)])]

    def _present(self, model: Model, online: OnlineState, state: State, rows: slice, horizon: float) -> Floats:
        judged = self._messages[rows]
        lines = Timelines(judged.among(model.users), state.among(model.users))
        window = Window(lines, state.time, float(judged.time[-1]))
        background = background_of(model, online.general, lines, window.start, window.end)
        rates = background.rates + lines.followee_sums(model.B, lines.tallies(model.nu))
        timed = self._timed[positions(model.users, state.users)]
        expected = timed @ (background.totals + model.B @ window.exposure(model.nu))
        return self._sums(backtest(model, online, state, judged, 0, 0.0), rows, rates, timed[lines.author], expected)

    def _ahead(self, model: Model, online: OnlineState, state: State, rows: slice, horizon: float) -> Floats:
        judged = self._messages[rows]
        start = state.time + horizon
        span = judged.time[-1] - start
        opinions = _expected_of(judged, model, online, state, horizon + span / 2)
        # Rates can change by the hour, so of a long stretch they are judged on the first hours only.
        step = min(span / _FEWEST_STEPS, HOUR)
        steps = min(
            math.ceil(span / step - 1e-9), int(np.clip(_STRETCH_CELLS // len(state.users), _FEWEST_STEPS, _MOST_STEPS))
        )
        rates = forecast_intensities(model, online, state, horizon + step * (np.arange(steps) + 0.5))
        moments = np.maximum(np.ceil((judged.time - start) / step - 1e-9) - 1, 0).astype(np.int64)
        reached = moments < steps
        authors = judged.author[reached]
        expected = step * rates.sum(axis=0) @ self._timed
        return self._sums(opinions, rows, rates[moments[reached], authors], self._timed[authors], expected)

    def _sums(self, expected: Expectation, rows: slice, rates: Floats, timed: Floats, count: float) -> Floats:
        """For each field of `Loss`, its sum and its weight. `count` is how many timed messages were expected."""
        observed = self._messages.sentiment[rows]
        author_weights = self._author_weights[rows]
        return np.array(
            [
                (author_weights @ (expected.mean - observed) ** 2, author_weights.sum()),
                (author_weights @ interval_loss(expected, observed), author_weights.sum()),
                (count - timed @ np.log(rates + self._background), max(timed.sum(), 1)),
            ]
        )


def _expected_of(judged: Messages, model: Model, online: OnlineState, state: State, horizon: float) -> Expectation:
    """What one forecast expects of each message: the stance of its author, where it has a subject."""
    about = judged.subjects
    pairs = None
    if about is not None and state.pairs is not None:
        pairs, rows = state.pairs.with_room_for(judged.author, about)
        needed, columns = np.unique(rows, return_inverse=True)
        pairs = pairs[needed]
    context = Context.of(model, online, state)
    forcing = Forcing.of(model, state, np.array([horizon]))
    general, stances = forecast_users(model, context, replace(state, pairs=pairs), forcing)
    expected = _expectation(model, general, judged.author)
    if stances is None or about is None:
        return expected
    return on_subjects(about, _expectation(model, stances.forecast, columns), expected)


def _expectation(model: Model, result: Forecast, columns: Ints) -> Expectation:
    parts = (mean_sentiment(model, result.opinion), result.low, result.high, result.p_positive, result.p_negative)
    return Expectation(*(part[0, columns] for part in parts))
