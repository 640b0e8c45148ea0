"""The latest windows of a crowd: what was forecast of each, and what came."""

import heapq
from collections.abc import Mapping
from typing import Any, NamedTuple

from slant_core.watching.surprise import ALARMING, Surprise

MOST_SUBJECTS = 100
_KEPT = 300
_KEPT_PER_WINDOW = 3


class Windows(NamedTuple):
    """Of windows that start close together, the most surprising stands for all, so that no alarm goes unmarked."""

    judged: tuple[Surprise, ...] = ()

    def after(self, window: Surprise | None) -> "Windows":
        if window is None:
            return self
        judged = list(self.judged)
        while judged and _slot(judged[-1]) > _slot(window):  # a rebuild has taken the stream's clock back
            judged.pop()
        if judged and _slot(judged[-1]) == _slot(window):
            window = max(judged.pop(), window, key=_size)
        return Windows((*judged, window)[-_KEPT:])

    def described(self) -> list[dict[str, Any]]:
        """With the fields named, which a tuple's are not in JSON."""
        return [window._asdict() for window in self.judged]

    @property
    def unusual(self) -> bool:
        return bool(self.judged) and _size(self.judged[-1]) > ALARMING


def subjects_after(lines: Mapping[str, Windows], surprises: Mapping[str, Surprise]) -> dict[str, Windows]:
    """The windows of the subjects that are unusual, and then of the busiest, as far as there is room."""
    foremost = heapq.nlargest(MOST_SUBJECTS, surprises, key=lambda subject: _prominence(surprises[subject]))
    grown = {subject: lines.get(subject, Windows()).after(surprises.get(subject)) for subject in {*lines, *foremost}}
    return dict(heapq.nlargest(MOST_SUBJECTS, grown.items(), key=lambda line: _prominence(line[1].judged[-1])))


def _slot(window: Surprise) -> float:
    return window.start * _KEPT_PER_WINDOW // window.expected.window


def _size(window: Surprise) -> float:
    return max(abs(window.volume_surprise), abs(window.mood_surprise or 0))


def _prominence(window: Surprise) -> tuple[bool, float]:
    return _size(window) > ALARMING, window.expected.volume
