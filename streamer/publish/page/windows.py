"""The latest windows of a crowd: what was forecast of each, and what came."""

import heapq
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from ...schema import CrowdOutlook
from ..surprise import ALARMING, Surprise

MOST_SUBJECTS = 100
_KEPT = 300
_KEPT_PER_WINDOW = 3


class Window(Struct, frozen=True):
    """A `Surprise`, with its fields named in JSON."""

    start: float
    expected: CrowdOutlook
    volume: float
    volume_surprise: float
    mood: float | None
    mood_surprise: float | None

    @property
    def slot(self) -> float:
        return self.start * _KEPT_PER_WINDOW // self.expected.window


class Windows(NamedTuple):
    """Of windows that start close together, the most surprising stands for all, so that no alarm goes unmarked."""

    judged: tuple[Window, ...] = ()

    def after(self, surprise: Surprise | None) -> "Windows":
        if surprise is None:
            return self
        window = Window(**surprise._asdict())
        judged = list(self.judged)
        while judged and judged[-1].slot > window.slot:  # a rebuild has taken the stream's clock back
            judged.pop()
        if judged and judged[-1].slot == window.slot:
            window = max(judged.pop(), window, key=_size)
        return Windows((*judged, window)[-_KEPT:])

    @property
    def unusual(self) -> bool:
        return bool(self.judged) and _size(self.judged[-1]) > ALARMING


def subjects_after(lines: Mapping[str, Windows], surprises: Mapping[str, Surprise]) -> dict[str, Windows]:
    """The windows of the subjects that are unusual, and then of the busiest, as far as there is room."""
    foremost = heapq.nlargest(MOST_SUBJECTS, surprises, key=lambda subject: _prominence(surprises[subject]))
    grown = {subject: lines.get(subject, Windows()).after(surprises.get(subject)) for subject in {*lines, *foremost}}
    return dict(heapq.nlargest(MOST_SUBJECTS, grown.items(), key=lambda line: _prominence(line[1].judged[-1])))


def _size(window: Window | Surprise) -> float:
    return max(abs(window.volume_surprise), abs(window.mood_surprise or 0))


def _prominence(window: Window | Surprise) -> tuple[bool, float]:
    return _size(window) > ALARMING, window.expected.volume
