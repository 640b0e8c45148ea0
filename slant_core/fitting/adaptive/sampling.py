"""A bounded, evenly spread sample, in which weighted rows need no weights."""

import numpy as np

from ...numerics.arrays import Floats, Ints


def sample_by_weight(weights: Floats, most: int) -> tuple[Ints, float]:
    """The rows, each with a chance in proportion to its weight of at most 1, and the weight that one stands for."""
    stride = max(float(weights.sum()) / most, 1.0)
    turns = np.floor(np.cumsum(weights) / stride + 0.5)
    return np.flatnonzero(np.diff(turns, prepend=0)), stride
