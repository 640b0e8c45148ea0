"""A publisher's monitor, driven by messages in memory."""

from itertools import pairwise

import numpy as np

from slant_core import State, forecast
from slant_core.forecasting.analytic import forecast_stranger
from slant_core.history.jumps import apply_messages
from slant_core.history.record import COUNT, width
from slant_core.history.state import decays
from streamer.publish.metrics import PublisherMetrics
from streamer.publish.monitor import Monitor


def watch(model, messages, cuts, horizons=None):
    """Publish after each of these counts of messages, and yield the count and the monitor."""
    horizons, bank = horizons or {}, model.half_lives
    users = [*model.users, *sorted(set(messages.users) - set(model.users))]
    messages, records = messages.among(users), np.zeros((len(users) + 1, width(len(bank))))
    monitor = Monitor(horizons, 30, PublisherMetrics())
    for first, stop in pairwise([0, *cuts]):
        part = messages[first:stop]
        for rows in (part.author, np.full(len(part), -1)):
            apply_messages(records, rows, part.time, part.sentiment, decays(bank))
        authors = np.count_nonzero(records[:-1, COUNT])
        state = State(users, bank, records[:-1], part.time[-1], records[-1], authors)
        monitor.score(state, len(model.users), True)
        result = forecast(model, state, [0, *horizons.values()])
        opinions = np.hstack([result.opinion, forecast_stranger(model, state, result.horizons).opinion])
        monitor.remember(state, model.expected_sentiment(opinions), result.intensity.sum(axis=1))
        yield stop, monitor
