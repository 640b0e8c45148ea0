"""An order for messages of the same instant, where something takes them one by one."""

import math

import numpy as np

from ..data import Messages
from ..numerics.arrays import Ints

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def mixed_order(messages: Messages) -> Ints:
    """By time, with each instant's messages mixed evenly by sentiment.

    The authors' names then decide nothing, and the last few, which the learner heeds most, are typical.
    """
    rows = np.arange(len(messages))
    ranks = rows - np.searchsorted(messages.time, messages.time)
    if not ranks.any():
        return rows
    by_sentiment = np.lexsort((messages.sentiment, messages.time))
    return by_sentiment[np.lexsort(((ranks * _GOLDEN_RATIO + 0.5) % 1, messages.time))]
