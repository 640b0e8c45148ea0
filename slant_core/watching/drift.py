"""A sequential test of the residuals: Page's CUSUM, for a bias either way and for a larger error.

The unit is the residuals' own recent size, so no setting depends on the scale of the sentiments.
"""

import math

from msgspec import Struct, field

from ..numerics.arrays import Floats

_WARM_UP = 200
_CLIP = 3.0  # in units, so that a few wild messages are no drift
# Evidence gathers only from what exceeds the slack. For the bias that is half the shift to be caught,
# which then takes about 500 messages; the limit is far above chance, since real residuals come in runs.
_BIAS_SLACK = 0.25
_BIAS_LIMIT = 100.0
_BIAS_MEMORY = 500
_GROWTH_SLACK = 2.0
_GROWTH_LIMIT = 200.0
_GROWTH_MEMORY = 10_000
_HIGHEST_SCORE = 2.0  # so that the score falls as soon as the drift is over
_ALL_CLEAR = 0.25
_SMALLEST_ERROR = 1e-6  # relative to the sentiments' mean square: below it lies rounding
_BLOCK_MESSAGES = 250
_FEWEST_BLOCKS = 4
_MOST_BLOCKS = 50
_USUAL_DISPERSION = 2.5  # what the limits allow for


class _Dispersion(Struct):
    """How many times more the mean residual varies than it would among independent messages.

    Messages of one round share the surprises since the last, so long rounds hold less evidence than their
    size suggests. It is learnt from the steps between blocks, to which a lasting shift adds only once.
    """

    factor: float = 1.0
    blocks: int = _FEWEST_BLOCKS
    messages: float = 0.0
    total: float = 0.0
    last: tuple[float, float] | None = None

    def add_round(self, messages: float, total: float) -> None:
        self.messages += messages
        self.total += total
        if self.messages >= _BLOCK_MESSAGES:
            mean = self.total / self.messages
            variance = 1 / self.messages
            if self.last:
                self.blocks = min(self.blocks + 1, _MOST_BLOCKS)
                step = (mean - self.last[0]) ** 2 / (variance + self.last[1])
                self.factor += (min(step, _CLIP**2 * max(self.factor, 1)) - self.factor) / self.blocks
            self.last = (mean, variance)
            self.messages = 0.0
            self.total = 0.0


class DriftDetector(Struct):
    """An alarm begins when the score reaches 1, and the next one only after it has fallen well below."""

    alarms: int = 0
    drifting: bool = False
    seen: float = 0.0
    dispersion: _Dispersion = field(default_factory=_Dispersion)
    above: float = 0.0
    below: float = 0.0
    grown: float = 0.0
    recent_error: float = 0.0
    usual_error: float = 0.0

    @property
    def score(self) -> float | None:
        return max(self.above, self.below, self.grown) if self.seen >= _WARM_UP else None

    def observe(self, sentiments: Floats, expected: Floats, weights: Floats) -> None:
        """The messages of one round, each of which counts as so many."""
        floor = _SMALLEST_ERROR * float(weights @ sentiments**2 / max(weights.sum(), 1)) + 1e-300
        weight = _USUAL_DISPERSION / max(self.dispersion.factor, _USUAL_DISPERSION)
        judged = 0.0
        total = 0.0
        for messages, residual in zip(weights.tolist(), (sentiments - expected).tolist(), strict=True):
            error = residual * residual
            if self.seen >= _WARM_UP:
                bias = min(max(residual / math.sqrt(self.recent_error + floor), -_CLIP), _CLIP)
                self._weigh(weight * messages, bias, min(error / (self.usual_error + floor), _CLIP**2))
                judged += messages
                total += messages * bias
            self.seen += messages
            self.recent_error += (error - self.recent_error) * min(messages / min(self.seen, _BIAS_MEMORY), 1)
            self.usual_error += (error - self.usual_error) * min(messages / min(self.seen, _GROWTH_MEMORY), 1)
        self.dispersion.add_round(judged, total)

    def _weigh(self, messages: float, bias: float, growth: float) -> None:
        self.above = _bounded(self.above + messages * (bias - _BIAS_SLACK) / _BIAS_LIMIT)
        self.below = _bounded(self.below + messages * (-bias - _BIAS_SLACK) / _BIAS_LIMIT)
        self.grown = _bounded(self.grown + messages * (growth - _GROWTH_SLACK) / _GROWTH_LIMIT)
        score = max(self.above, self.below, self.grown)
        self.alarms += score >= 1 and not self.drifting
        self.drifting = score >= (_ALL_CLEAR if self.drifting else 1)


def _bounded(score: float) -> float:
    return 0.0 if score < 0 else _HIGHEST_SCORE if score > _HIGHEST_SCORE else score
