"""Weights are learnt for a few horizons, and serve those between."""

from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Floats


def blend_for(horizon: float, horizons: Sequence[float], unit: float) -> Floats:
    """The share of each of `horizons`: linear in log(1 + horizon/unit), and beyond the last, the last alone."""
    places = np.arange(len(horizons))
    place = np.interp(np.log1p(horizon / unit), np.log1p(np.divide(horizons, unit)), places)
    return np.asarray(np.maximum(1 - np.abs(places - place), 0))
