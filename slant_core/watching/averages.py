"""The baseline of the skill score: moving averages (S + k·mean)/(K + k) of each user's own messages."""

import math
from itertools import product

import numpy as np

from ..history.record import COUNT, LAST, SUM
from ..history.state import State
from ..numerics.arrays import Floats

_PRIORS = (1, 0.1, 5, 25)
_PANEL_USERS = 1000


class Averages:
    """All candidates at a state's time. They are tried on a `panel` of the latest authors, a column each."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._mean = state.population().sentiment
        self._lives = (math.inf, *state.half_lives)
        self._made: dict[int, np.ndarray] = {}
        last = np.where(state.records[:, COUNT] > 0, state.records[:, LAST], -np.inf)
        size = min(_PANEL_USERS, len(last))
        self.panel = np.sort(np.argpartition(-last, size - 1)[:size])
        few = State((), state.half_lives, state.records[self.panel], state.time, state.everyone, state.authors)
        self.trials = np.column_stack([self._average(few, *each) for each in product(self._lives, _PRIORS)])

    def of_everyone(self, candidate: int) -> np.ndarray:
        """The last entry is for anyone who is not known yet."""
        if candidate not in self._made:
            life, prior = divmod(candidate, len(_PRIORS))
            averages = self._average(self._state, self._lives[life], _PRIORS[prior])
            self._made[candidate] = np.append(averages, self._mean).astype(np.float32)
        return self._made[candidate]

    def _average(self, state: State, life: float, prior: float) -> Floats:
        sums, counts = state.traces(life) if life < math.inf else (state.records[:, SUM], state.records[:, COUNT])
        return (sums + prior * self._mean) / (counts + prior)
