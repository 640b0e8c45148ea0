"""Learning between fits: predict a message, score the prediction, then learn.

The level: a few experts each expect the next error to be like those of some recent messages. Belief flows to
the experts who predict well, and a little always flows back, so that a shift, or its end, shows within tens of
messages. The simple rules: they are weighted beside the shifted model in the same way. The band: adaptive conformal
inference, for each side by itself.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..hyperparameters.serving import Learning
from ..model.adaptive import Adaptive
from ..model.bands import TAIL
from ..model.learner_state import BELIEFS, GAINS, MEMORIES, Adjustment, LearnerState, carried
from ..numerics.arrays import Floats
from ..numerics.jit import kernel

_LEAST_VARIANCE = 1e-6  # of the training sentiments'

_carried: Any = kernel(carried)


class _Settings(NamedTuple):
    """In the form that a kernel takes."""

    learning_rate: float
    fixed_share: float
    clip: float
    variance_memory: float
    scores_ties_together: bool
    half_lives: Floats  # by stage, of the lasting shift
    least_variance: float


class Learner:
    """Takes the messages of these times, in order. `adjustments` gets a row for each of the ascending `moments`."""

    def __init__(
        self, learnt: LearnerState, adaptive: Adaptive, band: Floats, votes: bool, times: Floats, moments: Floats
    ) -> None:
        self.learnt = learnt.copy()
        self.adjustments = Adjustment(*(np.repeat(part, len(moments), 0) for part in learnt.adjustment()))
        self._times = times
        self._last_before = np.searchsorted(times, moments) - 1
        self._band = band
        self._votes = votes
        self._variance = adaptive.scale.deviation**2 + 1e-24
        self._tie_correlation = adaptive.tuning.tie_correlation
        self._learning = learning = adaptive.tuning.hyperparameters.learning
        self._settings = _Settings(
            learning.learning_rate,
            learning.fixed_share,
            learning.clip,
            learning.variance_memory,
            learning.scores_ties_together,
            learning.lasting * np.array(adaptive.horizons),
            _LEAST_VARIANCE * adaptive.scale.deviation**2 + 1e-24,
        )
        all_times = np.append(learnt.time, times)
        if adaptive.responsive and len(
            gaps := np.flatnonzero(adaptive.responsive.seasonality.is_silence(np.diff(all_times)))
        ):
            self.learnt.silence[:] = all_times[gaps[-1] : gaps[-1] + 2]

    def take(
        self,
        rows: slice,
        sentiments: Floats,
        author_weights: Floats,
        expected: Floats,
        sizes: Floats,
        rules: Floats | None = None,
    ) -> Adjustment:
        """`expected` has a column for each stage, and `rules` one for each simple rule that takes part.

        The rules, and the typical errors in `sizes`, are for horizon 0. Returns the adjustment strictly before each
        of these messages.
        """
        learnt = self.learnt
        times = self._times[rows]
        first_tied = np.searchsorted(times, times)
        tied = np.searchsorted(self._times, times, "right") - np.searchsorted(self._times, times)
        weights = author_weights / (1 + (tied - 1) * self._tie_correlation)  # by the design effect
        at_first = learnt.adjustment()
        after = Adjustment(*(np.empty((len(times), part.shape[1])) for part in at_first))

        def before(first: Floats, later: Floats) -> Floats:
            return np.vstack([first, later])[first_tied]

        reached = np.clip(sentiments, -1, 1) if self._votes else sentiments
        after.bounds[:, 0] = np.minimum(np.minimum.accumulate(reached), learnt.bounds[0])
        after.bounds[:, 1] = np.maximum(np.maximum.accumulate(reached), learnt.bounds[1])
        learnt.bounds[:] = after.bounds[-1]

        first_shift = _present(learnt, 0)
        _learn_level(learnt, self._settings, times, sentiments[:, None] - expected, weights, after.shift)
        served = expected[:, 0] + before(np.array([[first_shift]]), after.shift[:, :1])[:, 0]
        if rules is not None:
            forecasts = np.column_stack([np.clip(served, *before(at_first.bounds, after.bounds).T), rules])
            self._learn_rules((sentiments[:, None] - forecasts) ** 2 / self._variance, weights, after.rules)
            after.shift[:] *= 1 - after.rules.sum(axis=1, keepdims=True)
            served += (before(at_first.rules, after.rules) * (rules - served[:, None])).sum(axis=1)

        learning = self._learning
        limits = (learning.narrowest, learning.widest)
        steps = learning.band_step * weights
        _learn_band(learnt.log_widths, (sentiments - served) / sizes, steps, self._band, limits, after.widths)
        wanted = slice(*np.searchsorted(self._last_before, [rows.start, rows.start + len(sizes)]))
        for kept, part in zip(self.adjustments, after, strict=True):
            kept[wanted] = part[self._last_before[wanted] - rows.start]
        return Adjustment(*map(before, at_first, after))

    def _learn_rules(self, squared_errors: Floats, weights: Floats, after: Floats) -> None:
        """The errors are in the sentiments' deviations, with the model's first."""
        learning = self._learning
        losses = np.minimum(squared_errors, learning.clip**2) / 2
        likelihoods = np.exp(-learning.rules_learning_rate * weights[:, None] * losses)
        prior = _with_the_models(prior_of_rules(learning, len(self.learnt.rules)))
        beliefs = _with_the_models(self.learnt.rules)
        _follow(beliefs, prior, likelihoods, learning.rules_fixed_share * weights, after)
        self.learnt.rules[:] = beliefs[1:]


def prior_of_rules(learning: Learning, count: int) -> Floats:
    return np.full(count, learning.rules_prior / max(count, 1))


def _with_the_models(rules: Floats) -> Floats:
    return np.append(max(1 - rules.sum(), 0), rules)


@kernel
def _learn_level(
    learnt: LearnerState,
    settings: _Settings,
    times: Floats,
    errors: Floats,
    weights: Floats,
    shifts: Floats,
) -> None:
    served = np.empty(len(settings.half_lives))
    predicted = np.empty(learnt.errors.shape)
    for i in range(len(times)):
        variance = max(learnt.variance[0], settings.least_variance)
        reach = settings.clip * math.sqrt(variance)
        elapsed = max(times[i] - learnt.time[0], 0.0)
        learnt.time[0] = times[i]
        for stage in range(len(served)):
            if i == 0 or elapsed > 0 or not settings.scores_ties_together:
                served[stage] = _present(learnt, stage)
                for expert in range(len(GAINS)):
                    predicted[stage, expert] = GAINS[expert] * learnt.errors[stage, expert]
            shift = served[stage]
            surprise = min(max(errors[i, stage] - shift, -reach), reach)
            _weigh(learnt, stage, settings, predicted[stage], shift + surprise, weights[i], variance)
            shifts[i, stage] = _present(learnt, stage)
            if stage == 0:
                learnt.variance[0] = variance + weights[i] * (surprise**2 - variance) / settings.variance_memory
            else:
                fading = 1 - 0.5 ** (elapsed / settings.half_lives[stage])
                learnt.lasting[stage] += fading * (shift - learnt.lasting[stage])
                shifts[i, stage] = _carried(shifts[i, stage], learnt.lasting[stage])


@kernel
def _present(learnt: LearnerState, stage: int) -> float:
    shift = 0.0
    for expert in range(len(GAINS)):
        shift += learnt.beliefs[stage, expert] * GAINS[expert] * learnt.errors[stage, expert]
    return shift


@kernel
def _weigh(
    learnt: LearnerState,
    stage: int,
    settings: _Settings,
    predicted: Floats,
    error: float,
    weight: float,
    variance: float,
) -> None:
    means = learnt.errors[stage]
    beliefs = learnt.beliefs[stage]
    for expert in range(len(GAINS)):
        loss = (error - predicted[expert]) ** 2 / (2 * variance)
        beliefs[expert] *= math.exp(-settings.learning_rate * weight * min(loss, 100.0))
        means[expert] += weight * (error - means[expert]) / MEMORIES[expert]
    _share(beliefs, BELIEFS, weight * settings.fixed_share)


@kernel
def _follow(beliefs: Floats, prior: Floats, likelihoods: Floats, shares: Floats, after: Floats) -> None:
    """`after` gets all but the first of the beliefs after each row."""
    for i in range(len(shares)):
        for expert in range(len(beliefs)):
            beliefs[expert] *= likelihoods[i, expert]
        _share(beliefs, prior, shares[i])
        for expert in range(1, len(beliefs)):
            after[i, expert - 1] = beliefs[expert]


@kernel
def _share(beliefs: Floats, prior: Floats, share: float) -> None:
    """Make them add up to 1, with this share given back to the prior."""
    total = 0.0
    for belief in beliefs:
        total += belief
    for expert in range(len(beliefs)):
        beliefs[expert] += share * (total * prior[expert] - beliefs[expert])
        beliefs[expert] /= total


@kernel
def _learn_band(
    log_widths: Floats, errors: Floats, steps: Floats, band: Floats, limits: tuple[float, float], widths: Floats
) -> None:
    """The errors are in units of their typical size, as the band is."""
    for i in range(len(errors)):
        for side in range(2):
            beyond = (errors[i] - band[side] * math.exp(log_widths[side])) * (2 * side - 1)
            log_widths[side] = min(max(log_widths[side] + steps[i] * ((beyond > 0) - TAIL), limits[0]), limits[1])
            widths[i, side] = math.exp(log_widths[side])
