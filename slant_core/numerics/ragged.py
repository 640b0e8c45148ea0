"""Rows of different lengths, laid end to end."""

import numpy as np

from .arrays import Ints


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The indices `starts[i]:starts[i] + lengths[i]`, for each i in turn."""
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths))
