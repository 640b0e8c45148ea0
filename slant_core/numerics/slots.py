"""Integrals of a step function of time against decaying traces."""

import math

import numpy as np
from scipy.special import exprel

from .arrays import Floats

_FINEST = 300.0
_HOUR = 3600.0
_MOST_FINE_SLOTS = 20_000
_MOST_SLOTS = 200_000


class Slots:
    """Even slots that cover `start` to `end`. Unless the span is decades, none straddles a whole hour."""

    def __init__(self, start: float, end: float) -> None:
        span = end - start
        self._width = _FINEST if span < _MOST_FINE_SLOTS * _FINEST else _HOUR * math.ceil(span / _HOUR / _MOST_SLOTS)
        inner = np.arange(start // self._width + 1, math.ceil(end / self._width)) * self._width
        self.edges = np.concatenate([[start], inner, [end]])
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2

    def until(self, steps: Floats, times: Floats) -> Floats:
        """The integral of the steps from the start to each time."""
        return np.asarray(np.interp(times, self.edges, np.append(0, np.cumsum(steps * np.diff(self.edges)))))

    def after(self, steps: Floats, decay: float, times: Floats) -> Floats:
        """For each time s, the integral of steps(t)·exp(−decay·(t − s)) over the slots' times t after s."""
        widths = np.diff(self.edges)
        at_edges = np.append(steps * widths * exprel(-decay * widths), 0)
        # Each pass doubles how many later slots an edge has taken in.
        for stride in 2 ** np.arange(len(widths).bit_length()):
            fade = np.exp(-decay * (self.edges[stride:] - self.edges[:-stride]))
            if not fade.any():
                break
            at_edges[:-stride] += fade * at_edges[stride:]
        inside = np.clip(times, self.edges[0], self.edges[-1])
        slot = np.minimum(np.searchsorted(self.edges, inside, "right"), len(widths)) - 1
        left = self.edges[slot + 1] - inside
        ahead = steps[slot] * left * exprel(-decay * left) + np.exp(-decay * left) * at_edges[slot + 1]
        return np.asarray(ahead * np.exp(-decay * np.maximum(inside - times, 0)))
