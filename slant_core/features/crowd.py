"""What the forecast of the crowd reads from history."""

from typing import NamedTuple

import numpy as np

from ..history.record import FIRST
from ..history.state import State
from ..numerics.arrays import Floats
from .heard import voices_in
from .voice import Hearing

_LEANING_PRIOR = 3.0


class CrowdTraces(NamedTuple):
    """A row per moment. Traces have a column for each half-life, and a last one without decay."""

    time: Floats
    first: Floats  # the time of the first message
    messages: Floats  # K of all messages
    sums: Floats  # S and K, with each author counted by her voice
    voices: Floats
    leanings: Floats  # that K, with each author's part times her leaning

    def pick(self, rows: np.ndarray | slice) -> "CrowdTraces":
        return CrowdTraces(*(column[rows] for column in self))


def leaning(total: Floats, count: Floats, mean: float) -> Floats:
    """How far an author's messages have been from the mean. A kernel compiles this too."""
    return (total - mean * count) / (count + _LEANING_PRIOR)


def crowd_in(state: State, hearing: Hearing, mean: float) -> CrowdTraces:
    voices = voices_in(state, hearing)
    sums, counts = voices.muted(state.faded, voices.everyone)
    leanings = leaning(state.faded[:, 0, -1], state.faded[:, 1, -1], mean)
    leanings[voices.loud] *= voices.voice
    times = (state.time, state.everyone[FIRST])
    traces = (voices.everyone[1], sums, counts, leanings @ state.faded[:, 1])
    return CrowdTraces(*(np.array([each]) for each in (*times, *traces)))
