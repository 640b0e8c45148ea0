"""The watcher, driven by messages in memory."""

import numpy as np

from slant_core import State
from slant_core.forecasting.online import OnlineState
from slant_core.history.record import COUNT, DEFAULT_HALF_LIVES
from slant_core.history.state import advanced
from slant_core.watching.arrivals import Arrivals
from slant_core.watching.offline import watch
from slant_core.watching.watcher import Watcher


def watcher_of(model, horizons=None, window=None):
    watcher = Watcher(horizons or {}, window)
    watcher.use(model)
    return watcher


def rounds(model, messages, counts, horizons=None, window=None):
    """With a round after each of these counts of messages, yield the count, the watcher and the forecast."""
    watcher = watcher_of(model, horizons, window)
    steps = watch(watcher, messages, messages.time[np.array(counts) - 1].tolist())
    return ((count, watcher, result) for count, (_, result) in zip(counts, steps, strict=True))


def surprises(model, messages, times, window):
    """With a round at each of these times, yield by subject those of the window that has ended last, if any has."""
    watcher = watcher_of(model, window=window)
    watcher.online = OnlineState.of(None)  # learning takes most of the time, and has no part in a surprise
    messages = messages.among(list(dict.fromkeys([*model.users, *messages.users])))
    state = State.empty(messages.users, DEFAULT_HALF_LIVES)
    for time in times:
        arrived = messages[int(state.everyone[COUNT]) : np.searchsorted(messages.time, time, "right")]
        state = advanced(state, arrived, time)
        yield from watcher.observe(state, Arrivals.of_all(arrived)).windows[-1:]
