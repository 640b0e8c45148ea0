"""The latest windows of a crowd: what was forecast of each, and what came."""

from typing import NamedTuple

from msgspec import Struct

from ...schema import CrowdOutlook
from ..surprise import Surprise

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

    @property
    def surprise(self) -> float:
        return max(abs(self.volume_surprise), abs(self.mood_surprise or 0))


class Windows(NamedTuple):
    """Of windows that start close together, the most surprising stands for all, so that no alarm goes unmarked."""

    judged: tuple[Window, ...] = ()

    def after(self, surprise: Surprise | None) -> "Windows":
        if surprise is None:
            return self
        window = Window(**surprise._asdict())
        # Any later ones are from before a rebuild took the stream's clock back.
        earlier = [each for each in self.judged if each.slot < window.slot]
        rivals = [each for each in self.judged if each.slot == window.slot]
        kept = max(*rivals, window, key=lambda each: each.surprise) if rivals else window
        return Windows((*earlier, kept)[-_KEPT:])
