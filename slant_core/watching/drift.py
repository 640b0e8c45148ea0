"""A sequential test of the residuals: Page's CUSUM, for a bias either way and for a larger error.

The unit is the residuals' own recent size, so no setting depends on the scale of the sentiments.
"""

import math

from msgspec import Struct, field

from ..hyperparameters.watching import DRIFT
from ..numerics.arrays import Floats

_SMALLEST_ERROR = 1e-6  # relative to the sentiments' mean square: below it lies rounding


class _Dispersion(Struct):
    """How many times more the mean residual varies than it would among independent messages.

    Messages of one round share the surprises since the last, so long rounds hold less evidence than their
    size suggests. It is learnt from the steps between blocks, to which a lasting shift adds only once.
    """

    factor: float = 1.0
    blocks: int = DRIFT.fewest_blocks
    messages: float = 0.0
    total: float = 0.0
    last: tuple[float, float] | None = None

    def add_round(self, messages: float, total: float) -> None:
        self.messages += messages
        self.total += total
        if self.messages >= DRIFT.block_messages:
            mean = self.total / self.messages
            variance = 1 / self.messages
            if self.last:
                self.blocks = min(self.blocks + 1, DRIFT.most_blocks)
                step = (mean - self.last[0]) ** 2 / (variance + self.last[1])
                self.factor += (min(step, DRIFT.clip**2 * max(self.factor, 1)) - self.factor) / self.blocks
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
        return max(self.above, self.below, self.grown) if self.seen >= DRIFT.warm_up else None

    def observe(self, sentiments: Floats, expected: Floats, weights: Floats) -> None:
        """The messages of one round, each of which counts as so many."""
        floor = _SMALLEST_ERROR * float(weights @ sentiments**2 / max(weights.sum(), 1)) + 1e-300
        weight = DRIFT.usual_dispersion / max(self.dispersion.factor, DRIFT.usual_dispersion)
        judged = 0.0
        total = 0.0
        for messages, residual in zip(weights.tolist(), (sentiments - expected).tolist(), strict=True):
            error = residual * residual
            if self.seen >= DRIFT.warm_up:
                bias = min(max(residual / math.sqrt(self.recent_error + floor), -DRIFT.clip), DRIFT.clip)
                self._weigh(weight * messages, bias, min(error / (self.usual_error + floor), DRIFT.clip**2))
                judged += messages
                total += messages * bias
            self.seen += messages
            self.recent_error += (error - self.recent_error) * min(messages / min(self.seen, DRIFT.bias_memory), 1)
            self.usual_error += (error - self.usual_error) * min(messages / min(self.seen, DRIFT.growth_memory), 1)
        self.dispersion.add_round(judged, total)

    def _weigh(self, messages: float, bias: float, growth: float) -> None:
        self.above = _bounded(self.above + messages * (bias - DRIFT.bias_slack) / DRIFT.bias_limit)
        self.below = _bounded(self.below + messages * (-bias - DRIFT.bias_slack) / DRIFT.bias_limit)
        self.grown = _bounded(self.grown + messages * (growth - DRIFT.growth_slack) / DRIFT.growth_limit)
        score = max(self.above, self.below, self.grown)
        self.alarms += score >= 1 and not self.drifting
        self.drifting = score >= (DRIFT.all_clear if self.drifting else 1)


def _bounded(score: float) -> float:
    return 0.0 if score < 0 else DRIFT.highest_score if score > DRIFT.highest_score else score
