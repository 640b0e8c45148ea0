"""One voice each: how much an author's messages count, given how many they are beside everyone else's.

She is allowed a few messages, and a share of what all others post, at every half-life. Beyond that her voice
falls with the square of the excess, so the more she floods, the less she adds up to.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..numerics.arrays import Floats

_SMALLEST_SHARE = 0.02
_TIMES_HER_PART = 3.0
_GRACE = 2.0
_LENIENT_GRACE = 10.0
_FOLLOWEE_MESSAGES = 10.0


class Hearing(NamedTuple):
    """The limits. Among her followers' followees, an author counts for at most `followee_messages` messages."""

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
            return cls(1.0, 1e18, _FOLLOWEE_MESSAGES)
        return cls(max(_TIMES_HER_PART / authors, _SMALLEST_SHARE), _GRACE, _FOLLOWEE_MESSAGES)

    def lenient(self) -> "Hearing":
        """For fitting and judging, where an ordinary run of posts is to count in full."""
        return self._replace(grace=max(self.grace, _LENIENT_GRACE))

    def voices(self, own: Floats, everyone: Floats) -> Floats:
        """From 0 to 1, for each row of counts by half-life."""
        return np.asarray(voice(excess(own, everyone, self.share, self.grace).max(axis=-1, initial=0)))


def voices_by_count(counts: Floats) -> Floats:
    """For fitting and judging: each author's voice, from her count of messages alone."""
    return Hearing.of(counts).lenient().voices(counts[:, None], counts.sum(keepdims=True))


# Kernels compile these two, so they hold only what works on numbers and arrays alike.


def excess(own: Floats, everyone: Floats, share: float, grace: float) -> Floats:
    """Her count over what she is allowed."""
    allowed: Floats = grace + share * np.maximum(everyone - own, 0.0)
    return own / allowed


def voice(worst_excess: Floats) -> Floats:
    over: Floats = np.maximum(worst_excess, 1.0)
    return 1 / (over * over)
