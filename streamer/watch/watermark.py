"""How far the messages' own time has come in every partition."""

import math
from collections import deque

from ..store.state.freshness import Freshness


class Watermark:
    """Partitions are read at different paces, so one can hold a late message while another lacks earlier ones.

    The time of a state is passed only once all that had been produced when it was taken has been read.
    """

    def __init__(self, clock: str) -> None:
        self.time = -math.inf
        self._is_wall = clock == "wall"
        self._waiting: deque[tuple[float, float]] = deque()  # when a state was taken, and its time

    def advance(self, time: float, taken_at: float, freshness: Freshness, is_last: bool) -> float:
        """Given the time of the latest state. After the last round no other could confirm it, so no lag must do."""
        complete_at = freshness.complete_at or -math.inf
        if not self._waiting or self._waiting[-1][1] != time:
            self._waiting.append((taken_at, time))
        while self._waiting and self._waiting[0][0] <= complete_at:
            self.time = self._waiting.popleft()[1]
        if self._is_wall:
            self.time = complete_at
        if is_last and freshness.state == "current" and not freshness.lag:
            self.time = time
        self.time = min(self.time, time)
        return self.time
