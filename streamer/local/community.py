"""The simulated community of the demo."""

import time
from dataclasses import replace

import numpy as np

from slant_core import Messages, State, follower_graph, random_model, simulate

_USERS = 200
_MOOD = 0.15
_CAP = 1_000_000  # never reached; it spares each step the test for explosion
_MEMORY_HALF_LIVES = 40  # by then a message has faded below rounding


class Community:
    """People who follow the SLANT model exactly from now on, between shifts of opinion."""

    def __init__(self, seed: int = 7) -> None:
        self._random = np.random.default_rng(seed)
        self.follows = follower_graph(_USERS, 8, seed=self._random)
        self._model = random_model(self.follows, influence=0.9, seed=self._random)
        self._recent = Messages.from_codes(self._model.users, [], [], [])
        self._time = time.time()

    def shift(self) -> None:
        """Everyone changes her mind: half keep their leaning and half reverse it, and the mood swings."""
        model = self._model
        mood = float(self._model.alpha.mean())
        leaning = (model.alpha - mood) * self._random.choice([-1, 1], _USERS)
        self._model = replace(model, alpha=leaning + (-_MOOD if mood > 0 else _MOOD))

    def advance(self, seconds: float) -> Messages:
        """The messages of the next stretch of simulated time."""
        state = State.of(self._recent, self._model.half_lives, at=self._time)
        new = simulate(self._model, seconds, seed=self._random, start=state, max_messages=_CAP)
        self._time += seconds
        old = self._recent[self._recent.time > self._time - _MEMORY_HALF_LIVES * max(self._model.half_lives)]
        author, times, sentiment = (
            np.append(getattr(old, name), getattr(new, name)) for name in ("author", "time", "sentiment")
        )
        self._recent = Messages.from_codes(new.users, author, times, sentiment)
        return new
