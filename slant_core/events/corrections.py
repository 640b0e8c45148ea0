"""Windows that have had more messages since they were closed."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ..numerics.arrays import Floats
from .expectations import MOOD
from .records import Window
from .surprises import mood_surprises, volume_surprises
from .totals import ratio


def corrected(
    crowd: Window, others: Sequence[Window | None], subjects: Sequence[str], totals: Floats, deviation: float
) -> list[Window]:
    """Those whose volume has grown, judged by the same expectations. The totals do not tell who wrote the messages.

    The subjects and their exact totals begin with the crowd's. None stands for a subject that had no row.
    """
    none = replace(crowd, authors=1, volume=0, volume_expected=0.0, volume_low=0.0, volume_high=0.0)
    rows = [row or replace(none, subject=subject) for row, subject in zip([crowd, *others], subjects, strict=True)]
    expected = np.array([(*_bands(row), deviation, np.inf, np.inf) for row in rows])
    volume = totals[:, 0]
    mood = ratio(totals[:, 1], volume, 0)
    in_mood = mood_surprises(mood - expected[:, MOOD], volume, np.full(len(rows), deviation**2), expected)
    values = np.column_stack([volume, volume_surprises(volume, expected), mood, in_mood]).tolist()
    return [
        replace(row, volume=count, volume_surprise=surprise, mood=mean, mood_surprise=None if np.isnan(odd) else odd)
        for row, (count, surprise, mean, odd) in zip(rows, values, strict=True)
        if count > row.volume
    ]


def _bands(row: Window) -> tuple[float, ...]:
    return row.volume_expected, row.volume_low, row.volume_high, row.mood_expected, row.mood_low, row.mood_high
