"""Learning between fits: predict a message, score the prediction, then learn.

The level: a few experts each expect the next error to be like those of some recent messages. Belief flows to
the experts who predict well, and a little always flows back, so that a shift, or its end, shows within tens of
messages. The band: adaptive conformal inference, for each side by itself.
"""

import math
from typing import Any

import numpy as np

from ..model.adaptive import Adaptive
from ..model.bands import TAIL
from ..model.learner_state import BELIEFS, GAINS, MEMORIES, Adjustment, LearnerState, carried
from ..numerics.arrays import Floats
from ..numerics.jit import kernel

_CAUTION = 0.5  # errors are not independent, so each is only half the evidence that it seems
_RETURN = 1e-3  # the share of belief that goes back to the prior with each message
_CLIP = 3.0  # deviations
_VARIANCE_MEMORY = 300.0
_WIDTH_STEP = 0.02
_NARROWEST = -3.0  # as logarithms of the factor
_WIDEST = 5.0
_LASTING = 1 / 3  # of a stage's horizon: the half-life over which its shift is averaged
_LEAST_VARIANCE = 1e-6  # of the training sentiments'

_carried: Any = kernel(carried)


class Learner:
    """Takes the messages of these times, in order. `adjustments` gets a row for each of the ascending `moments`."""

    def __init__(
        self, learnt: LearnerState, adaptive: Adaptive, band: Floats, votes: bool, times: Floats, moments: Floats
    ) -> None:
        self.learnt = learnt.copy()
        self.adjustments = Adjustment(*(np.repeat(part, len(moments), 0) for part in learnt.adjustment()))
        self._times = times
        self._last_before = np.searchsorted(times, moments) - 1
        self._half_lives = _LASTING * np.array(adaptive.horizons)
        self._band = band
        self._least_variance = _LEAST_VARIANCE * adaptive.scale.deviation**2 + 1e-24
        self._votes = votes
        all_times = np.append(learnt.time, times)
        if adaptive.responsive and len(
            gaps := np.flatnonzero(adaptive.responsive.seasonality.is_silence(np.diff(all_times)))
        ):
            self.learnt.silence[:] = all_times[gaps[-1] : gaps[-1] + 2]

    def take(
        self, rows: slice, sentiments: Floats, author_weights: Floats, expected: Floats, sizes: Floats
    ) -> Adjustment:
        """`expected` has a column for each stage, and `sizes` are the typical errors at horizon 0.

        Returns the adjustment strictly before each of these messages.
        """
        at_first = self.learnt.adjustment()
        after = Adjustment(np.empty(expected.shape), np.empty((len(sizes), 2)), np.empty((len(sizes), 2)))
        errors = sentiments[:, None] - expected
        _learn_level(
            self.learnt, self._times[rows], errors, author_weights, self._half_lives, self._least_variance, after.shift
        )
        before = np.searchsorted(self._times[rows], self._times[rows])
        shifts = np.vstack([at_first.shift, after.shift])[before]
        _learn_band(
            self.learnt.log_widths, (errors[:, 0] - shifts[:, 0]) / sizes, author_weights, self._band, after.widths
        )
        reached = np.clip(sentiments, -1, 1) if self._votes else sentiments
        after.bounds[:, 0] = np.minimum(np.minimum.accumulate(reached), self.learnt.bounds[0])
        after.bounds[:, 1] = np.maximum(np.maximum.accumulate(reached), self.learnt.bounds[1])
        self.learnt.bounds[:] = after.bounds[-1]
        wanted = slice(*np.searchsorted(self._last_before, [rows.start, rows.start + len(sizes)]))
        for kept, part in zip(self.adjustments, after, strict=True):
            kept[wanted] = part[self._last_before[wanted] - rows.start]
        return Adjustment(*(np.vstack(parts)[before] for parts in zip(at_first, after, strict=True)))


@kernel
def _learn_level(
    learnt: LearnerState,
    times: Floats,
    errors: Floats,
    author_weights: Floats,
    half_lives: Floats,
    least_variance: float,
    shifts: Floats,
) -> None:
    for i in range(len(times)):
        variance = max(learnt.variance[0], least_variance)
        reach = _CLIP * math.sqrt(variance)
        elapsed = max(times[i] - learnt.time[0], 0.0)
        learnt.time[0] = times[i]
        for stage in range(len(half_lives)):
            shift = _present(learnt, stage)
            surprise = min(max(errors[i, stage] - shift, -reach), reach)
            _weigh(learnt.errors[stage], learnt.beliefs[stage], shift + surprise, author_weights[i], variance)
            shifts[i, stage] = _present(learnt, stage)
            if stage == 0:
                learnt.variance[0] = variance + author_weights[i] * (surprise**2 - variance) / _VARIANCE_MEMORY
            else:
                learnt.lasting[stage] += (1 - 0.5 ** (elapsed / half_lives[stage])) * (shift - learnt.lasting[stage])
                shifts[i, stage] = _carried(shifts[i, stage], learnt.lasting[stage])


@kernel
def _present(learnt: LearnerState, stage: int) -> float:
    shift = 0.0
    for expert in range(len(GAINS)):
        shift += learnt.beliefs[stage, expert] * GAINS[expert] * learnt.errors[stage, expert]
    return shift


@kernel
def _weigh(means: Floats, beliefs: Floats, error: float, author_weight: float, variance: float) -> None:
    total = 0.0
    for expert in range(len(GAINS)):
        loss = (error - GAINS[expert] * means[expert]) ** 2 / (2 * variance)
        beliefs[expert] *= math.exp(-_CAUTION * author_weight * min(loss, 100.0))
        total += beliefs[expert]
        means[expert] += author_weight * (error - means[expert]) / MEMORIES[expert]
    for expert in range(len(GAINS)):
        beliefs[expert] += author_weight * _RETURN * (total * BELIEFS[expert] - beliefs[expert])
        beliefs[expert] /= total


@kernel
def _learn_band(log_widths: Floats, errors: Floats, author_weights: Floats, band: Floats, widths: Floats) -> None:
    """The errors are in units of their typical size, as the band is."""
    for i in range(len(errors)):
        for side in range(2):
            beyond = (errors[i] - band[side] * math.exp(log_widths[side])) * (2 * side - 1)
            step = _WIDTH_STEP * author_weights[i] * ((beyond > 0) - TAIL)
            log_widths[side] = min(max(log_widths[side] + step, _NARROWEST), _WIDEST)
            widths[i, side] = math.exp(log_widths[side])
