"""A publisher's scoring, learning and forecasting, driven by messages in memory."""

from itertools import pairwise

import numpy as np

from slant_core import State
from slant_core.forecasting.analytic import forecast_everyone
from slant_core.forecasting.online import OnlineState
from slant_core.forecasting.rates import total_rates
from slant_core.forecasting.result import mean_sentiment
from slant_core.forecasting.users import forecast_stranger
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.history.state import advanced
from streamer.client.served import crowd_outlooks
from streamer.client.served_subjects import ServedSubjects
from streamer.publish.learning import learn
from streamer.publish.metrics import PublisherMetrics
from streamer.publish.monitor import Monitor


def rounds(model, messages, cuts, horizons=None, window=None, times=None):
    """Publish after each of these counts of messages, and yield the count, the monitor and the forecast."""
    horizons = horizons or {}
    users = [*model.users, *sorted(set(messages.users) - set(model.users))]
    messages = messages.among(users)
    online = OnlineState.of(model)
    state = State.empty(users, DEFAULT_HALF_LIVES if window else model.half_lives)
    monitor = Monitor(horizons, 30, PublisherMetrics())
    ahead = np.array([0.0, *horizons.values()])
    for number, (first, stop) in enumerate(pairwise([0, *cuts])):
        state = advanced(state, messages[first:stop], messages.time[stop - 1] if times is None else times[number])
        if arrived := monitor.score(state, len(model.users), True):
            online = learn(model, online, *arrived, model.info.get("end", -np.inf))
        result, context, _ = forecast_everyone(model, online, state, ahead, window)
        opinions = np.hstack([result.opinion, forecast_stranger(model, context, state, ahead).opinion])
        monitor.remember(state, mean_sentiment(model, opinions), total_rates(model, result))
        monitor.watch_crowd(state.time, crowd_outlooks(result.crowd)[0] if window else None)
        if result.subjects:
            monitor.watch_subjects(ServedSubjects(result.subjects, list(horizons), model.version).summaries(), ())
        yield stop, monitor, result


def watch(model, messages, cuts, horizons=None):
    return ((count, monitor) for count, monitor, _ in rounds(model, messages, cuts, horizons))
