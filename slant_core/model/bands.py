"""What to expect of one message: its mean sentiment, a 90% band, and the chance that it is positive."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics.arrays import Floats

TAIL = 0.05


class Expectation(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats
    p_positive: Floats


def normal_expectation(mean: Floats, deviation: Floats) -> Expectation:
    reach = -ndtri(TAIL) * deviation
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        positive = np.where(deviation > 0, ndtr(mean / deviation), mean > 0)
    return Expectation(mean, mean - reach, mean + reach, positive)


def two_valued_expectation(mean: Floats, lower: float = -1.0, upper: float = 1.0) -> Expectation:
    """With only two possible sentiments, the mean says it all."""
    up = np.clip((mean - lower) / (upper - lower), 0, 1)
    low = np.where(up > 1 - TAIL, upper, lower)
    high = np.where(up < TAIL, lower, upper)
    return Expectation(mean, low, high, up * (upper > 0) + (1 - up) * (lower > 0))
