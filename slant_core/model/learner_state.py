"""What is learnt from the messages since a fit. It names no user."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Floats

# Each expert says that the forecasts miss by a gain times their mean error over so many messages. The first says 0.
MEMORIES = np.array([1.0, 10, 30, 100, 300, 1000, 10, 30, 100])
GAINS = np.array([0.0, 1, 1, 1, 1, 1, 0.5, 0.5, 0.5])
BELIEFS = np.array([40.0, 1, 1, 1, 1, 1, 1, 1, 1]) / 48


class Adjustment(NamedTuple):
    """What that does to forecasts: a row for each, or one for all."""

    shift: Floats  # by stage
    widths: Floats  # the factors of the band's two sides
    bounds: Floats  # the lowest and the highest sentiment seen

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

    @classmethod
    def nothing(cls, time: float, stages: int, variance: float, lowest: float, highest: float) -> Self:
        errors = np.zeros((stages, len(MEMORIES)))
        beliefs = np.tile(BELIEFS, (stages, 1))
        bounds = np.array([lowest, highest])
        lasting = np.zeros(stages)
        return cls(np.array([time]), errors, beliefs, lasting, np.array([variance]), np.zeros(2), bounds, np.zeros(2))

    def copy(self) -> "LearnerState":
        return LearnerState(*(part.copy() for part in self))

    def adjustment(self) -> Adjustment:
        present = (self.beliefs * self.errors) @ GAINS
        shift = carried(present, self.lasting)
        shift[0] = present[0]
        return Adjustment(shift[None], np.exp(self.log_widths)[None], self.bounds[None].copy())

    def as_lists(self) -> dict[str, Any]:
        return {name: part.tolist() for name, part in self._asdict().items()}

    @classmethod
    def from_lists(cls, content: dict[str, Any], stages: int) -> Self:
        try:
            learnt = cls(*(np.array(content[name], np.float64) for name in cls._fields))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"what the model has learnt is incomplete: {error}") from None
        for name, part, blank in zip(cls._fields, learnt, cls.nothing(0, stages, 0, 0, 0), strict=True):
            if part.shape != blank.shape or not np.isfinite(part).all():
                raise InputError(f"the learnt {name} must be finite numbers of shape {blank.shape}")
        return learnt


def carried(present: Floats, lasting: Floats) -> Floats:
    """As much of the present shift as has lasted. The learner compiles this too."""
    return np.minimum(np.maximum(lasting, np.minimum(present, 0.0)), np.maximum(present, 0.0))
