"""The watcher, driven by messages in memory."""

import numpy as np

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
    steps = watch(watcher_of(model, window=window), messages, times)
    return (observed.windows[-1] for observed, _ in steps if observed.windows)
