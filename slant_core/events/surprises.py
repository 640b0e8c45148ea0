"""How far a volume or a mood is from what was expected: 0 there, and 1 or -1 at the edge of the 90% band.

`expected` has a row for each value, with the columns of `Expectations`.
"""

import numpy as np

from ..numerics.arrays import Floats
from .expectations import DEVIATION, HISTORY, MOOD, MOOD_HIGH, MOOD_LOW, VOLUME, VOLUME_HIGH, VOLUME_LOW

FEWEST_MESSAGES = 5  # for a mood
_BAND = 1.645  # the reach of a 90% band, in standard deviations
_LEAST_VOLUME = 0.5  # that is ever expected
_TELLING_VOLUME = 10.0  # with fewer messages, a mood's band says little but that they are few
_HISTORY_PRIOR = 4.0  # a subject's mean mood is as unknown at first as the mean of so many messages


def volume_surprises(volume: Floats, expected: Floats, dispersion: Floats | float = 1.0) -> Floats:
    """No count is steadier than Poisson's. One that is estimated from a sample varies `dispersion` times as much."""
    mean = np.maximum(expected[:, VOLUME], _LEAST_VOLUME)
    is_above = volume > expected[:, VOLUME]
    edge = np.where(is_above, np.maximum(expected[:, VOLUME_HIGH], mean), np.minimum(expected[:, VOLUME_LOW], mean))
    reach = np.maximum(_deviance(edge, mean), _BAND * np.sqrt(dispersion))
    return np.asarray(np.sign(volume - mean) * _deviance(volume, mean) / reach)


def mood_surprises(moves: Floats, messages: Floats, variance: Floats, expected: Floats) -> Floats:
    """Of the mean of so many messages that have this variance. NaN where they are too few.

    The band is for the expected number. A part of it is their noise, which gives way to that of those that came.
    """
    volume = np.maximum(expected[:, VOLUME], 1)
    usual = expected[:, DEVIATION] ** 2
    reach = np.where(moves > 0, expected[:, MOOD_HIGH], expected[:, MOOD_LOW]) - expected[:, MOOD]
    common = np.maximum((reach / _BAND) ** 2 - usual / volume, 0) * volume / (volume + _TELLING_VOLUME)
    unknown = usual / (expected[:, HISTORY] + _HISTORY_PRIOR)
    spread = np.sqrt(np.maximum(common, unknown) + variance / np.maximum(messages, 1))
    return np.where(messages >= FEWEST_MESSAGES - 1e-9, moves / (_BAND * spread), np.nan)


def _deviance(count: Floats, mean: Floats) -> Floats:
    """How many standard deviations a Poisson count is from its mean, with a correction for continuity."""
    count = count + np.clip(mean - count, -0.5, 0.5)
    return np.asarray(np.sqrt(2 * np.maximum(count * np.log(count / mean) - count + mean, 0)))
