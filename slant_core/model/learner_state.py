"""What is learnt from the messages since a fit. It names no user."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..hyperparameters.serving import FEATURES
from ..numerics.arrays import Floats

MEMORIES = np.array(FEATURES.expert_memories, np.float64)
GAINS = np.array(FEATURES.expert_gains, np.float64)
BELIEFS = np.divide(FEATURES.expert_priors, sum(FEATURES.expert_priors))
NO_RULES = np.empty(0)


class Adjustment(NamedTuple):
    """What that does to forecasts: a row for each, or one for all."""

    shift: Floats  # by stage
    widths: Floats  # the factors of the band's two sides
    bounds: Floats  # the lowest and the highest sentiment seen
    rules: Floats  # the weights of the simple rules, which leave the rest to the model

    def pick(self, rows: Any) -> "Adjustment":
        return Adjustment(*(part[rows] for part in self))


class LearnerState(NamedTuple):
    """All arrays, which the learner changes in place."""

    time: Floats  # of the last message
    errors: Floats  # by stage and expert: the mean error
    beliefs: Floats  # by stage and expert: how well that has predicted the next error
    lasting: Floats  # by stage: the shift, averaged over a third of the stage's horizon
    variance: Floats  # of the errors at horizon 0
    log_widths: Floats
    bounds: Floats
    silence: Floats  # from when to when the stream last fell silent for long; twice the same time if it has not
    rules: Floats = NO_RULES  # the weights of the global mean and then of each moving average, if they take part

    @classmethod
    def nothing(
        cls, time: float, stages: int, variance: float, lowest: float, highest: float, rules: Floats = NO_RULES
    ) -> Self:
        errors = np.zeros((stages, len(MEMORIES)))
        beliefs = np.tile(BELIEFS, (stages, 1))
        bounds = np.array([lowest, highest])
        lasting = np.zeros(stages)
        widths, silence = np.zeros((2, 2))
        return cls(np.array([time]), errors, beliefs, lasting, np.array([variance]), widths, bounds, silence, rules)

    def copy(self) -> "LearnerState":
        return LearnerState(*(part.copy() for part in self))

    def adjustment(self) -> Adjustment:
        present = (self.beliefs * self.errors) @ GAINS
        shift = carried(present, self.lasting)
        shift[0] = present[0]
        shift *= 1 - self.rules.sum()  # it is the model's
        return Adjustment(*(np.array([part]) for part in (shift, np.exp(self.log_widths), self.bounds, self.rules)))

    def as_lists(self) -> dict[str, Any]:
        return {name: part.tolist() for name, part in self._asdict().items() if part.size}

    @classmethod
    def from_lists(cls, content: dict[str, Any], stages: int, rules: int = 0) -> Self:
        try:
            learnt = cls(*(np.array(({"rules": []} | content)[name], np.float64) for name in cls._fields))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"what the model has learnt is incomplete: {error}") from None
        for name, part, blank in zip(
            cls._fields, learnt, cls.nothing(0, stages, 0, 0, 0, np.zeros(rules)), strict=True
        ):
            if part.shape != blank.shape or not np.isfinite(part).all():
                raise InputError(f"the learnt {name} must be finite numbers of shape {blank.shape}")
        return learnt


def carried(present: Floats, lasting: Floats) -> Floats:
    """As much of the present shift as has lasted. The learner compiles this too."""
    return np.minimum(np.maximum(lasting, np.minimum(present, 0.0)), np.maximum(present, 0.0))
