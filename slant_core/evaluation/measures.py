"""A loss beside a reference's, with its uncertainty."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats

ADAPTIVE = "adaptive"
_BLOCKS = 20
_RESAMPLES = 2000


class Measure(NamedTuple):
    """A mean loss, its difference from the best baseline's, and a 95% interval for that difference."""

    value: float
    difference: float
    low: float
    high: float


class Comparison(NamedTuple):
    """Each method's loss, with its difference from the best baseline's, and the share that our band holds."""

    losses: dict[str, Measure]
    best_baseline: str
    coverage: float | None
    covered_of: int = 0  # how many values that is a share of


def compared(losses: dict[str, Floats], times: Floats, held: np.ndarray | None) -> Comparison:
    best = min((name for name in losses if name != ADAPTIVE), key=lambda name: losses[name].mean())
    measures = {name: measure(each, losses[best], times) for name, each in losses.items()}
    if held is None or not len(held):
        return Comparison(measures, best, None)
    return Comparison(measures, best, float(held.mean()), len(held))


def measure(losses: Floats, reference: Floats, times: Floats) -> Measure:
    """The interval resamples blocks of consecutive losses, whose errors are far from independent."""
    _, block = np.unique(np.searchsorted(times, times) * _BLOCKS // len(times), return_inverse=True)
    sums = np.bincount(block, losses - reference)
    sizes = np.bincount(block)
    picks = np.random.default_rng(0).integers(len(sums), size=(_RESAMPLES, len(sums)))
    low, high = np.quantile(sums[picks].sum(axis=1) / sizes[picks].sum(axis=1), [0.025, 0.975]).tolist()
    return Measure(float(losses.mean()), float(sums.sum() / len(times)), low, high)
