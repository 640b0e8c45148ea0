"""How far a volume or a mood is from what was expected: 0 there, and 1 or -1 at the edge of the 90% band.

`expected` has a row for each value, with the columns of `Expectations`.
"""

from collections.abc import Callable

import numpy as np

from ..hyperparameters.watching import SURPRISES
from ..numerics.arrays import Floats
from .expectations import DEVIATION, HISTORY, MOOD, MOOD_HIGH, MOOD_LOW, VOLUME, VOLUME_HIGH, VOLUME_LOW, as_if_alone

FEWEST_MESSAGES = 5  # for a mood
_BAND = 1.645  # the reach of a 90% band, in standard deviations


def volume_surprises(volume: Floats, expected: Floats, dispersion: Floats | float = 1.0) -> Floats:
    """No count is steadier than Poisson's. One that is estimated from a sample varies `dispersion` times as much."""
    mean = np.maximum(expected[:, VOLUME], SURPRISES.least_volume)
    is_above = volume > expected[:, VOLUME]
    high = np.clip(expected[:, VOLUME_HIGH], mean, SURPRISES.widest_band * (mean + 1))
    edge = np.where(is_above, high, np.minimum(expected[:, VOLUME_LOW], mean))
    reach = np.maximum(_deviance(edge, mean), _BAND * np.sqrt(dispersion))
    return np.asarray(np.sign(volume - mean) * _deviance(volume, mean) / reach)


def mood_surprises(moves: Floats, messages: Floats, variance: Floats, expected: Floats) -> Floats:
    """Of the mean of so many messages that have this variance. NaN where they are too few.

    The band is for the expected number. A part of it is their noise, which gives way to that of those that came.
    """
    volume = np.maximum(expected[:, VOLUME], 1)
    usual = expected[:, DEVIATION] ** 2
    reach = np.where(moves > 0, expected[:, MOOD_HIGH], expected[:, MOOD_LOW]) - expected[:, MOOD]
    common = np.maximum((reach / _BAND) ** 2 - usual / volume, 0) * volume / (volume + SURPRISES.telling_volume)
    unknown = usual / (expected[:, HISTORY] + SURPRISES.history_prior)
    spread = np.sqrt(np.maximum(common, unknown) + variance / np.maximum(messages, 1))
    return np.where(messages >= FEWEST_MESSAGES - 1e-9, moves / (_BAND * spread), np.nan)


def fairly_judged(surprises_by: Callable[[Floats], Floats], expected: Floats) -> tuple[Floats, Floats]:
    """What each subject is held against, and its surprise.

    A storm on one subject bends the forecasts of the others, since all must add up. So one that is outside its band is
    held against its own forecast if that comes nearer.
    """
    alone = as_if_alone(expected)
    served, own = surprises_by(expected), surprises_by(alone)
    is_fairer = (abs(served) > 1) & (abs(own) < abs(served))
    return np.where(is_fairer[:, None], alone, expected), np.where(is_fairer, own, served)


def _deviance(count: Floats, mean: Floats) -> Floats:
    """How many standard deviations a Poisson count is from its mean, with a correction for continuity."""
    count = count + np.clip(mean - count, -0.5, 0.5)
    return np.asarray(np.sqrt(2 * np.maximum(count * np.log(count / mean) - count + mean, 0)))
