"""Sums over the latest rounds."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from ..numerics.arrays import Floats

WINDOW_MESSAGES = 10_000
_SMALLEST_PART = WINDOW_MESSAGES // 100


class Recent(Struct):
    """Rows of sums whose first entry counts messages. It keeps the fewest latest that hold WINDOW_MESSAGES."""

    parts: list[Floats] = []

    def add(self, sums: ArrayLike) -> None:
        parts = self.parts
        row = np.array(sums, np.float64)
        # Small rounds are merged, so that a quiet topic keeps no more of them than a busy one.
        parts.append(row + parts.pop() if parts and parts[-1][0] < _SMALLEST_PART else row)
        while sum(part[0] for part in parts) - parts[0][0] >= WINDOW_MESSAGES:
            del parts[0]

    def total(self, fewest: int) -> Floats | None:
        """None while it holds fewer messages than that."""
        total: Floats = np.sum(self.parts or [np.zeros(1)], axis=0)
        return total if total[0] >= fewest else None
