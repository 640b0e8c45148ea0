"""Driving the watcher from messages in memory, as a publisher would with a round at each of some times."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..data import Messages
from ..forecasting.analytic import forecast_everyone
from ..forecasting.rates import total_rates
from ..forecasting.result import Forecast, mean_sentiment
from ..forecasting.users import forecast_stranger
from ..history.record import DEFAULT_HALF_LIVES
from ..history.state import State, advanced
from .arrivals import Arrivals
from .watcher import Observed, Watcher


def watch(watcher: Watcher, messages: Messages, times: Iterable[float]) -> Iterator[tuple[Observed, Forecast]]:
    """For each of the ascending times, what the watcher found up to it, and the forecast as of then."""
    model = watcher.model
    users = list(dict.fromkeys([*(model.users if model else ()), *messages.users]))
    half_lives = {*(model.half_lives if model else ()), *(DEFAULT_HALF_LIVES if watcher.window else ())}
    horizons = np.array([0.0, *watcher.horizons.values()])
    messages = messages.among(users)
    state = State.empty(users, sorted(half_lives))
    taken = 0
    for time in times:
        arrived = messages[taken : np.searchsorted(messages.time, time, "right")]
        taken += len(arrived)
        state = advanced(state, arrived, time)
        observed = watcher.observe(state, Arrivals.of_all(arrived))
        result, context, _ = forecast_everyone(model, watcher.online, state, horizons, watcher.window)
        opinions = np.hstack([result.opinion, forecast_stranger(model, context, state, horizons).opinion])
        watcher.remember(state, mean_sentiment(model, opinions), total_rates(model, result))
        yield observed, result
