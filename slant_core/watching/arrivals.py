"""The messages that arrived between two states, or a fair sample of them."""

from typing import NamedTuple, Self

import numpy as np

from ..data import Messages
from ..numerics.arrays import Floats


class Arrivals(NamedTuple):
    """Authors are numbered like the later state's users.

    Attributes:
        weights: For each message, how many it stands for.
        has_gap: Whether others arrived, for which none of these stands.
    """

    messages: Messages
    weights: Floats
    has_gap: bool = False

    @classmethod
    def of_all(cls, messages: Messages) -> Self:
        return cls(messages, np.ones(len(messages)))

    @property
    def is_complete(self) -> bool:
        return not self.has_gap and bool((self.weights == 1).all())

    def pick(self, rows: np.ndarray) -> Self:
        return self._replace(messages=self.messages[rows], weights=self.weights[rows])
