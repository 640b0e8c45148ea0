"""The context: all that a user's forecast needs to know of everyone else, beyond the state's own totals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..features.author_weights import WeightCap
from ..features.inputs import author_weights_in
from ..features.subjects import SubjectTraces, subjects_in
from ..history.state import State, decays, faded
from ..model.adaptive import Adaptive
from ..model.learner_state import LearnerState
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints
from ..numerics.caching import cached
from .online import COMMON, OnlineState
from .rates import usual_by_memory


@dataclass(frozen=True, eq=False)
class SubjectContext:
    """What had been said on each subject at `time`, and what has been learnt of it.

    The arrays have a row for each name, and a last one for any other subject.
    """

    time: float
    names: Sequence[str]
    history: SubjectTraces
    shift: Floats
    widths: Floats

    def rows(self, names: Sequence[str]) -> Ints:
        return np.array([self._rows.get(name, -1) for name in names], np.int64)

    def history_at(self, time: float, rows: Ints, half_lives: Sequence[float]) -> SubjectTraces:
        fade = np.append(np.exp(decays(half_lives) * min(self.time - time, 0)), 1)
        return SubjectTraces(self.history.traces[rows] * fade, self.history.leanings[rows])

    @cached
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Context:
    """It belongs to one model, and is small whatever the population.

    Attributes:
        learnt: The general online state.
        usual_by_memory: The whole population's usual rate, by half-life. It scales all rates in a surge.
        down_weighted: The authors who post too much to count in full, the least weight first. Crowd averages need
            these authors' state, to subtract their excess.
        subjects: None unless both the model and the state have subjects.
    """

    learnt: LearnerState | None = None
    usual_by_memory: Floats = field(default_factory=lambda: np.zeros(0))
    down_weighted: Sequence[str] = ()
    subjects: SubjectContext | None = None

    @classmethod
    def of(cls, model: Model | None, online: OnlineState, state: State) -> Self:
        """From the state of everyone."""
        names = [state.users[row] for row in down_weighted(model, state).tolist()]
        if not (model and model.adaptive):
            return cls(down_weighted=names)
        subjects = _subject_context(model.adaptive, online, state)
        return cls(online.general, usual_by_memory(model.adaptive), names, subjects)


def weight_cap_of(model: Model | None, state: State) -> WeightCap:
    """The limits on each author's weight in the crowd."""
    if model and model.adaptive and model.adaptive.responsive:
        return model.adaptive.weight_cap
    return WeightCap.among(state.authors)


def down_weighted(model: Model | None, state: State) -> Ints:
    """Those of a state's users who do not count in full, the least weight first."""
    lives = model.adaptive.half_lives if model and model.adaptive else state.half_lives
    author_weights = author_weights_in(state.narrowed(lives), weight_cap_of(model, state))
    return author_weights.down_weighted[np.argsort(author_weights.author_weight)]


def _subject_context(adaptive: Adaptive, online: OnlineState, state: State) -> SubjectContext | None:
    if adaptive.subjects is None or (state := state.narrowed(adaptive.half_lives)).pairs is None:
        return None
    pairs = state.pairs
    history = subjects_in(state, pairs, faded(pairs.records, state.half_lives, state.time), adaptive.scale.mean)
    history = SubjectTraces(*(np.append(part, np.zeros((1, *part.shape[1:])), axis=0) for part in history))
    shift, widths, *_ = adaptive.no_adjustment().pick(np.zeros(len(pairs.subjects) + 1, np.int64))
    for row, name in enumerate(pairs.subjects):
        if learnt := online.by_subject.get(name):
            shift[row], widths[row], *_ = (part[0] for part in learnt.adjustment())
    if common := online.by_subject.get(COMMON):
        shift += common.adjustment().shift
    return SubjectContext(state.time, pairs.subjects, history, shift, widths)
