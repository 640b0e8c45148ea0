"""Cutting a file's messages into what each round of a replay gets. Ties stay together."""

import time
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from slant_core import Messages

_ROUNDS = 60
_ROUNDS_PER_WINDOW = 4  # a window's volume and mood are judged only if rounds are this close, or nearly
_USUAL_PLAY_SECONDS = 120
_LONGEST_WAIT = 1.0


def equal_portions(messages: Messages) -> Iterator[Messages]:
    ends = messages.time[np.linspace(0, len(messages) - 1, _ROUNDS + 1).astype(int)[1:]]
    cuts = np.unique([0, *np.searchsorted(messages.time, ends, "right")])
    return (messages[first:stop] for first, stop in pairwise(cuts))


def played(messages: Messages, crowd_window: float, speed: float | None) -> Iterator[Messages]:
    """Equal stretches of time, each no sooner than it is due at `speed` times real time. Silences are cut short."""
    elapsed = messages.time - messages.time[0]
    # The quantiles keep a misdated message from setting the speed.
    bulk = float(np.ptp(np.quantile(elapsed, [0.01, 0.99])))
    speed = speed or max(bulk, crowd_window) / _USUAL_PLAY_SECONDS
    stretch = min(crowd_window / _ROUNDS_PER_WINDOW, speed * _LONGEST_WAIT)
    slots, firsts = np.unique(elapsed // stretch, return_index=True)
    waits = np.minimum(np.diff(slots, append=slots[-1]) * stretch / speed, _LONGEST_WAIT)
    for (first, stop), wait in zip(pairwise([*firsts, len(messages)]), waits.tolist(), strict=True):
        next_due = time.monotonic() + wait
        yield messages[first:stop]
        time.sleep(max(next_due - time.monotonic(), 0))
