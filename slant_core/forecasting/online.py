"""The online state: what has been learnt from the messages since a fit."""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..model.adaptive import Adaptive
from ..model.learner_state import Adjustment, LearnerState
from ..model.parameters import Model, altered

COMMON = ""  # the name of the learner that all subjects share, which no subject has
_SUBJECTS_IN_A_MODEL = 100


class OnlineState(NamedTuple):
    """`general` is None for a model that does not learn."""

    general: LearnerState | None
    by_subject: Mapping[str, LearnerState]

    @classmethod
    def of(cls, model: Model | None) -> Self:
        """What the model came with."""
        adaptive = model.adaptive if model else None
        subjects = adaptive.subjects if adaptive else None
        return cls(adaptive.learnt if adaptive else None, subjects.learnt if subjects else {})

    def on(self, subjects: Iterable[str]) -> Self:
        """Without any other subject."""
        names = {COMMON, *subjects}
        return self._replace(by_subject={name: learnt for name, learnt in self.by_subject.items() if name in names})

    def truncated(self, subjects: int) -> Self:
        """With only so many subjects: those whose forecasts would miss most without it."""
        if len(self.by_subject) <= subjects:
            return self
        kept = heapq.nlargest(subjects, self.by_subject.items(), key=lambda item: abs(item[1].adjustment().shift[0, 0]))
        return self._replace(by_subject=dict(kept))


def with_online_state(model: Model, online: OnlineState) -> Model:
    """The same version of the model, which goes on from what has been learnt."""
    if (adaptive := model.adaptive) is None:
        return model
    subjects = adaptive.subjects and replace(
        adaptive.subjects, learnt=online.truncated(_SUBJECTS_IN_A_MODEL).by_subject
    )
    return altered(model, adaptive=replace(adaptive, learnt=online.general, subjects=subjects))


def adjustment_of(adaptive: Adaptive, learnt: LearnerState | None) -> Adjustment:
    return learnt.adjustment() if learnt else adaptive.no_adjustment()


def in_place_of(adaptive: Adaptive, general: Adjustment, own: Adjustment) -> Adjustment:
    """A subject's adjustment, for opinions that have had the general one."""
    keeps_own_band = adaptive.tuning.hyperparameters.learning.subjects_keep_own_bands
    widths = own.widths if keeps_own_band else general.widths * own.widths
    bounds = np.broadcast_to(general.bounds, own.widths.shape)
    return Adjustment(own.shift - general.shift, widths, bounds, np.empty((len(widths), 0)))
