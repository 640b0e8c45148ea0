"""Sums over the latest rounds."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from slant_core.numerics.arrays import Floats

WINDOW_MESSAGES = 10_000
_SMALLEST_PART = WINDOW_MESSAGES // 100


class Recent:
    """Rows of sums whose first entry counts messages. It keeps the fewest latest that hold WINDOW_MESSAGES."""

    def __init__(self) -> None:
        self._parts: deque[Floats] = deque()

    def add(self, sums: ArrayLike) -> None:
        parts = self._parts
        row = np.array(sums, np.float64)
        # Small rounds are merged, so that a quiet topic keeps no more of them than a busy one.
        parts.append(row + parts.pop() if parts and parts[-1][0] < _SMALLEST_PART else row)
        while sum(part[0] for part in parts) - parts[0][0] >= WINDOW_MESSAGES:
            parts.popleft()

    def total(self, fewest: int) -> Floats | None:
        """None while it holds fewer messages than that."""
        total: Floats = np.sum(self._parts or [[0]], axis=0)
        return total if total[0] >= fewest else None
