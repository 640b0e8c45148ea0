"""What to expect of one message: its mean sentiment, a 90% band, and the chances of each sign."""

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
    p_negative: Floats


def normal_expectation(mean: Floats, deviation: Floats) -> Expectation:
    reach = -ndtri(TAIL) * deviation
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        positive = np.where(deviation > 0, ndtr(mean / deviation), mean > 0)
    negative = np.where(deviation > 0, 1 - positive, mean < 0)
    return Expectation(mean, mean - reach, mean + reach, positive, negative)


def two_valued_expectation(mean: Floats, lower: float = -1.0, upper: float = 1.0) -> Expectation:
    """With only two possible sentiments, the mean says it all."""
    up = np.clip((mean - lower) / (upper - lower), 0, 1)
    low = np.where(up > 1 - TAIL, upper, lower)
    high = np.where(up < TAIL, lower, upper)
    positive = up * (upper > 0) + (1 - up) * (lower > 0)
    negative = up * (upper < 0) + (1 - up) * (lower < 0)
    return Expectation(mean, low, high, positive, negative)


def interval_loss(expected: Expectation, observed: Floats) -> Floats:
    """The band's width, plus its misses over the share that a tail should hold. The true band has the least."""
    miss = np.maximum(expected.low - observed, 0) + np.maximum(observed - expected.high, 0)
    return np.asarray(expected.high - expected.low + miss / TAIL)
