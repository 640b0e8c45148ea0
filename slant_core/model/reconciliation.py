"""Making the subjects' forecasts agree with the crowd's. Each takes the more of a difference, the less sure it is.

So a storm on one subject, whose band is then wide, leaves the others as they were. The crowd's volume stays as it is,
since it alone allows for subjects that are yet to come. Its mood takes a part, since only the subjects' forecasts
know that a storm's mood goes when its volume does.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Floats
from .crowd import Crowd
from .learner_state import carried
from .mood import widened
from .volume import below_poisson

_STEPS = 30
_TOLERANCE = 1e-12


def within(subjects: Crowd, whole: Crowd) -> Crowd:
    """For one horizon: `whole` has one entry, and `subjects` one for each. No part exceeds the whole."""
    names = ("volume", "volume_low", "volume_high")
    return replace(subjects, **{name: np.minimum(getattr(subjects, name), getattr(whole, name)) for name in names})


def reconciled(
    subjects: Crowd, whole: Crowd, weights: Floats, recent: Floats, bounds: tuple[float, float]
) -> tuple[Crowd, Crowd]:
    """Both, where each message has one subject.

    By subject, `weights` say how much a message counts in a mood, and `recent` how many there have been of late.
    """
    volume = _volumes(subjects, whole.volume.item())
    growth = (volume + 1) / (subjects.volume + 1)
    # The difference may belong to subjects that are yet to come, so a band widens and does not move.
    low = below_poisson(volume, (subjects.volume_low + 1) * np.minimum(growth, 1) - 1)
    high = np.maximum((subjects.volume_high + 1) * np.maximum(growth, 1) - 1, volume)
    subjects = within(replace(subjects, volume=volume, volume_low=low, volume_high=high), whole)
    if not (messages := volume @ weights) > 0:
        return subjects, whole

    shares = volume * weights / messages
    # The crowd's own mood rests on the recent shares. What a change of shares explains is no fault of the subjects'.
    gap = carried(whole.mood - shares @ subjects.mood, whole.mood - recent @ subjects.mood / max(recent.sum(), 1e-100))
    variances = shares * (subjects.mood_high - subjects.mood_low + 1e-50) ** 2
    subjects = _moved(subjects, gap * variances / (shares @ variances), bounds)
    moved = _moved(whole, shares @ subjects.mood - whole.mood, bounds)
    low = np.minimum(moved.mood_low, whole.mood_low)
    return subjects, replace(moved, mood_low=low, mood_high=np.maximum(moved.mood_high, whole.mood_high))


def _volumes(subjects: Crowd, total: float) -> Floats:
    """Each is multiplied by exp(step·dispersion), which keeps it positive."""
    volume = subjects.volume
    if not (total > 0 and volume.sum() > 0):
        return np.full(len(volume), total / max(len(volume), 1))
    dispersion = 1 + (volume - subjects.volume_low) ** 2 / (volume + 1)
    dispersion /= dispersion.max()
    logs = np.log(np.maximum(volume, 1e-300) / total)
    for _ in range(_STEPS):
        parts = np.exp(logs - logs.max())
        excess = np.log(parts.sum()) + logs.max()
        if abs(excess) < _TOLERANCE:
            break
        logs -= dispersion * excess * parts.sum() / (parts @ dispersion)
    return np.asarray(total * parts / parts.sum())


def _moved(crowd: Crowd, move: Floats, bounds: tuple[float, float]) -> Crowd:
    limits = widened(bounds, crowd.mood_low, crowd.mood_high)
    mood, low, high = np.clip(np.array([crowd.mood, crowd.mood_low, crowd.mood_high]) + move, *limits)
    return replace(crowd, mood=mood, mood_low=low, mood_high=high)
