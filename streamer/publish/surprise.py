"""How far the last window's volume and mood are outside what was forecast at its start.

A surprise is 0 at the expected value, and 1 or -1 at the edge of the 90% band. A forecast keeps chasing
a steady climb, so a window outside its band pools its evidence with up to three before it, if that says more.
It is news about the crowd, and no fault of the model.
"""

import math
from itertools import accumulate
from typing import NamedTuple

from msgspec import Struct

from ..schema import CrowdOutlook

ALARMING = 3.0  # about five standard deviations; the alert rules use the same
_MARKS_PER_WINDOW = 12
_MOST_OVERRUN = 1.5  # windows, beyond which rounds are too far apart to judge one
_WINDOWS_POOLED = 4
_FEWEST_VOICES = 5
_POISSON_REACH = 0.8  # of a 90% band, on the scale of square roots; no count is steadier


class Tally(NamedTuple):
    """Running totals: all messages, and then their number and their sum with each author counted by her voice."""

    messages: float = 0.0
    voices: float = 0.0
    sentiment: float = 0.0


class Surprise(NamedTuple):
    """Of the window that began at `start`. Without enough messages there is no mood."""

    start: float
    expected: CrowdOutlook
    volume: float
    volume_surprise: float
    mood: float | None
    mood_surprise: float | None


class Mark(NamedTuple):
    time: float
    tally: Tally
    expected: CrowdOutlook


class CrowdWatch(Struct):
    """`judged` holds the surprises of the last few windows, each by itself."""

    marks: list[Mark] = []
    judged: list[Surprise] = []

    def observe(self, time: float, tally: Tally, expected: CrowdOutlook) -> Surprise | None:
        """Keep this forecast of the next window, and judge the one that has just ended."""
        window = expected.window
        marks = [mark for mark in self.marks if mark.time <= time and mark.expected.window == window]
        ended = [mark for mark in marks if time - mark.time >= window * (1 - 1e-9)]
        self.marks = marks[max(len(ended) - 1, 0) :]
        if not marks or time - marks[-1].time >= window / _MARKS_PER_WINDOW:
            self.marks.append(Mark(time, tally, expected))
        if not ended or time - ended[-1].time > _MOST_OVERRUN * window or tally.messages < ended[-1].tally.messages:
            return None
        latest = _judged(ended[-1], time, tally)
        self.judged = [
            *(each for each in self.judged if 0 < latest.start - each.start < _WINDOWS_POOLED * window),
            latest,
        ]
        apart = [latest]
        for each in reversed(self.judged):
            if apart[-1].start - each.start >= window * (1 - 1e-9):
                apart.append(each)
        volume = _pooled([each.volume_surprise for each in apart])
        mood = latest.mood_surprise and _pooled([each.mood_surprise or 0.0 for each in apart])
        return latest._replace(volume_surprise=volume, mood_surprise=mood)


def _pooled(surprises: list[float]) -> float:
    """The latest first. Sums over the root of their number vary by chance as much as one surprise does."""
    latest = surprises[0]
    pooled = [total / math.sqrt(count) for count, total in enumerate(accumulate(surprises), 1)]
    return max(pooled) if latest > 1 else min(pooled) if latest < -1 else latest


def _judged(mark: Mark, time: float, tally: Tally) -> Surprise:
    expected = mark.expected
    volume = (tally.messages - mark.tally.messages) * expected.window / (time - mark.time)
    # On the scale of square roots, a count's chance variation is alike on both sides.
    counts = (volume, expected.volume, expected.volume_low, expected.volume_high)
    volume_surprise = _outside([math.sqrt(count + 3 / 8) for count in counts], _POISSON_REACH)
    voices = tally.voices - mark.tally.voices
    if voices < _FEWEST_VOICES:
        return Surprise(mark.time, expected, volume, volume_surprise, None, None)
    mood = (tally.sentiment - mark.tally.sentiment) / voices
    # The band is for the expected number of messages. The mean of fewer strays further.
    fewer = math.sqrt(min(voices / max(expected.volume, 1), 1))
    mood_surprise = fewer * _outside([mood, expected.mood, expected.mood_low, expected.mood_high], 1e-9)
    return Surprise(mark.time, expected, volume, volume_surprise, mood, mood_surprise)


def _outside(values: list[float], least_reach: float) -> float:
    observed, expected, low, high = values
    reach = high - expected if observed > expected else expected - low
    return (observed - expected) / max(reach, least_reach)
