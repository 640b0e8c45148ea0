"""Author weights: how much an author's messages count, given how many they are beside everyone else's.

An author is allowed a few messages, and a share of what all others post, at every half-life. Beyond that their weight
falls with the square of the excess, so the more they flood, the less it all counts.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..hyperparameters.fitting import AUTHOR_CAPS
from ..numerics.arrays import Floats


class WeightCap(NamedTuple):
    """The limits. As a followee, an author counts for at most `followee_messages` messages."""

    share: float = 0.0
    grace: float = math.inf
    followee_messages: float = math.inf

    @classmethod
    def of(cls, counts: np.ndarray) -> Self:
        """Among those who have a count of messages above zero."""
        return cls.among(int(np.count_nonzero(counts)))

    @classmethod
    def among(cls, authors: int) -> Self:
        """An author who is alone has nobody to drown."""
        if authors < 2:
            return cls(1.0, 1e18, AUTHOR_CAPS.followee_messages)
        share = max(AUTHOR_CAPS.times_an_equal_share / authors, AUTHOR_CAPS.smallest_share)
        return cls(share, AUTHOR_CAPS.grace, AUTHOR_CAPS.followee_messages)

    def lenient(self) -> "WeightCap":
        """For fitting and judging, where an ordinary run of posts is to count in full."""
        return self._replace(grace=max(self.grace, AUTHOR_CAPS.lenient_grace))

    def author_weights(self, own: Floats, everyone: Floats) -> Floats:
        """From 0 to 1, for each row of counts by half-life."""
        return np.asarray(author_weight(excess(own, everyone, self.share, self.grace).max(axis=-1, initial=0)))


def author_weights_by_count(counts: Floats) -> Floats:
    """For fitting and judging: each author's weight, from their count of messages alone."""
    return WeightCap.of(counts).lenient().author_weights(counts[:, None], counts.sum(keepdims=True))


# Kernels compile these two, so they hold only what works on numbers and arrays alike.


def excess(own: Floats, everyone: Floats, share: float, grace: float) -> Floats:
    """An author's count over what they are allowed."""
    allowed: Floats = grace + share * np.maximum(everyone - own, 0.0)
    return own / allowed


def author_weight(worst_excess: Floats) -> Floats:
    over: Floats = np.maximum(worst_excess, 1.0)
    return 1 / (over * over)
