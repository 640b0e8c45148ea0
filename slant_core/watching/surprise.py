"""How far a window's volume and mood are outside what was forecast at its start.

A surprise is 0 at the expected value, and 1 or -1 at the edge of the 90% band. It is news about the crowd, and no
fault of the model. A slow rise may never look unusual in one window, because each forecast adjusts to the last.
So up to four windows in a row are judged together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ..events.expectations import DEVIATION, MOOD
from ..events.judged import ClosedWindow
from ..events.records import Window
from ..events.runs import WINDOWS_POOLED
from ..events.surprises import fairly_judged, mood_surprises, volume_surprises
from ..events.totals import ratio
from ..hyperparameters.watching import SURPRISES
from ..numerics.arrays import Floats, positions
from .windows import MESSAGES, SQUARED_WEIGHTS, WEIGHTED_MESSAGES, WEIGHTED_SENTIMENT, CrowdWindow

ALARMING = 3.0  # about five standard deviations; the alert rules use the same


class Expected(Struct, frozen=True):
    """What was forecast of a window of so many seconds."""

    window: float
    volume: float
    volume_low: float
    volume_high: float
    mood: float
    mood_low: float
    mood_high: float


class Surprise(NamedTuple):
    """Of the window that began at `start`. Without enough messages there is no mood."""

    start: float
    expected: Expected
    volume: float
    volume_surprise: float
    mood: float | None
    mood_surprise: float | None


def is_known(window: CrowdWindow) -> bool:
    return window.unseen <= SURPRISES.most_unseen * window.length


def surprises(window: CrowdWindow, earlier: Sequence[CrowdWindow]) -> dict[str, Surprise]:
    """By subject. The earlier windows are in order of their start."""
    volume, mood, outside = _judged(window)
    runs = [outside]
    for other in _run_before(window, earlier):
        rows = positions(window.subjects, other.subjects)
        runs.append(np.where(rows >= 0, np.nan_to_num(_judged(other)[2])[:, rows], 0))
    columns = (
        window.subjects,
        window.expected[:, :DEVIATION].tolist(),
        volume.tolist(),
        mood.tolist(),
        *_pooled(runs).tolist(),
    )
    return {
        name: Surprise(window.start, Expected(window.length, *expected), count, in_volume, *_unless_nan(mean, in_mood))
        for name, expected, count, mean, in_volume, in_mood in zip(*columns, strict=True)
    }


def surprises_of(window: ClosedWindow, length: float) -> dict[str, Surprise]:
    """By subject, those of a window that has been closed."""
    return {row.subject: _of_row(row, length) for row in window.rows(every=True)}


def _of_row(row: Window, length: float) -> Surprise:
    bands = (row.volume_expected, row.volume_low, row.volume_high, row.mood_expected, row.mood_low, row.mood_high)
    mood = None if row.mood_surprise is None else row.mood
    return Surprise(row.start, Expected(length, *bands), row.volume, row.volume_surprise, mood, row.mood_surprise)


def _run_before(window: CrowdWindow, earlier: Sequence[CrowdWindow]) -> list[CrowdWindow]:
    """Those that do not overlap it or each other, the latest first."""
    run = [window]
    for other in reversed(earlier):
        is_near = window.start - other.start < WINDOWS_POOLED * window.length
        if is_near and other.has_ended(run[-1].start) and is_known(other):
            run.append(other)
    return run[1:]


def _pooled(runs: list[Floats]) -> Floats:
    """The latest first. Sums over the root of their number vary by chance as much as one surprise does."""
    latest = runs[0]
    pooled = np.cumsum(runs, axis=0) / np.sqrt(np.arange(1, len(runs) + 1))[:, None, None]
    return np.where(latest > 1, pooled.max(axis=0), np.where(latest < -1, pooled.min(axis=0), latest))


def _judged(window: CrowdWindow) -> tuple[Floats, Floats, Floats]:
    """By subject: the volume, the mood, and a row of each one's surprise. Where there is no mood they are NaN."""
    sums = window.sums.T
    expected = window.expected
    # A count that is estimated from a sample varies so many times as much as an exact one.
    dispersion = ratio(sums[SQUARED_WEIGHTS, 0], sums[MESSAGES, 0], 1)
    _, in_volume = fairly_judged(lambda each: volume_surprises(sums[MESSAGES], each, dispersion), expected)
    mood = ratio(sums[WEIGHTED_SENTIMENT], sums[WEIGHTED_MESSAGES], 0)
    counted = sums[WEIGHTED_MESSAGES] / dispersion
    variance = expected[:, DEVIATION] ** 2
    _, in_mood = fairly_judged(lambda each: mood_surprises(mood - each[:, MOOD], counted, variance, each), expected)
    return sums[MESSAGES], np.where(np.isnan(in_mood), np.nan, mood), np.array([in_volume, in_mood])


def _unless_nan(mood: float, surprise: float) -> tuple[float | None, float | None]:
    return (None, None) if np.isnan(mood) else (mood, surprise)
