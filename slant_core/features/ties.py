"""An order for messages of the same instant, where something takes them one by one."""

import math
from dataclasses import replace

import numpy as np

from ..data import Messages
from ..numerics.arrays import Ints

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def mixed_ties(messages: Messages) -> tuple[Messages, Ints]:
    """By time, with each instant's messages mixed evenly by sentiment; and the row that each had before.

    The authors' names then decide nothing, and the last few, which the learner heeds most, are typical.
    """
    order = np.arange(len(messages))
    same = messages.time[1:] == messages.time[:-1]
    if not same.any():
        return messages, order
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    times = messages.time[tied]
    ranks = np.arange(len(tied)) - np.searchsorted(times, times)
    by_sentiment = tied[np.lexsort((messages.sentiment[tied], times))]
    order[tied] = by_sentiment[np.lexsort(((ranks * _GOLDEN_RATIO + 0.5) % 1, times))]
    return replace(messages[order], time=messages.time), order  # the times are the same, so one copy will do
