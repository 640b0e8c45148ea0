"""The three sources that a user hears (herself, her followees, everyone), and the features made of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..history.record import COUNT, SQUARES
from ..history.state import State, faded
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.sparse_products import row_range
from .voice import Hearing

OWN, FOLLOWEES, EVERYONE = range(3)
# Each pair is a source and a k. It gives the average (S − mean·K)/(K + k) for every half-life and the totals.
FEATURE_SOURCES = np.array([OWN, OWN, OWN, OWN, FOLLOWEES, FOLLOWEES, EVERYONE, EVERYONE])
FEATURE_PRIORS = np.array([0.1, 1, 5, 25, 1, 10, 1, 10])
LIFETIME_PRIOR = 1.0
_SPREAD_PRIOR = 5.0
_NEWNESS_PRIORS = np.array([[1e-9, 1.0, 5.0, 1e18]])  # from "has never posted" to a constant


class Heard(NamedTuple):
    """A row per listener. `traces[row, source]` is S and K for each half-life, followed by Σm and the count."""

    traces: Floats
    squares: Floats  # her own Σm²

    @property
    def posts(self) -> Floats:
        return self.traces[:, OWN, 1, -1]

    def pick(self, rows: Ints) -> "Heard":
        return Heard(self.traces[rows], self.squares[rows])

    def deviation(self, pooled: float) -> Floats:
        """Her own standard deviation, shrunk towards the population's."""
        scatter = np.maximum(self.squares - self.traces[:, OWN, 0, -1] ** 2 / np.maximum(self.posts, 1), 0)
        return np.sqrt((scatter + _SPREAD_PRIOR * pooled**2) / (np.maximum(self.posts - 1, 0) + _SPREAD_PRIOR))


def feature_count(half_lives: int, with_habits: bool) -> int:
    averages = len(FEATURE_SOURCES) * (half_lives + 1)
    return averages + (_NEWNESS_PRIORS.size + 4 * (half_lives + 1)) * with_habits


# Simulation compiles these two, so they hold only what a kernel can do too.


def features_of(traces: Floats, mean: float, deviation: float, with_habits: bool) -> Floats:
    """A row per listener, in the units of the sentiments: the averages and then, if asked for, her habits."""
    rows = len(traces)
    size = traces.shape[3]
    counts = traces[:, :, 1][:, FEATURE_SOURCES]
    sums = traces[:, :, 0][:, FEATURE_SOURCES] - mean * counts
    averages = np.ascontiguousarray(sums / (counts + FEATURE_PRIORS.reshape(-1, 1)))
    flat = averages.reshape(rows, len(FEATURE_SOURCES) * size)
    if not with_habits:
        return flat
    own = traces[:, OWN, 1]
    newness = deviation * _NEWNESS_PRIORS / (_NEWNESS_PRIORS + own[:, size - 1 :])
    activity = deviation * own / (own + 0.3)
    strength = np.abs(averages[:, 1])
    direction = np.minimum(np.maximum(averages[:, 0], -deviation), deviation)
    leaning_when_active = averages[:, 1, size - 1 :] * own / (own + 0.1)
    return np.concatenate((flat, newness, activity, strength, direction, leaning_when_active), axis=1)


def lifetime_mean(traces: Floats, mean: float) -> Floats:
    return (traces[:, OWN, 0, -1] + LIFETIME_PRIOR * mean) / (traces[:, OWN, 1, -1] + LIFETIME_PRIOR)


class Voices(NamedTuple):
    """Who is too loud in a state, with the voice of each, and everyone's traces before they are muted."""

    loud: Ints
    voice: Floats
    everyone: Floats

    def of(self, users: Ints) -> Floats:
        return np.append(self.voice, 1.0)[np.where(np.isin(users, self.loud), np.searchsorted(self.loud, users), -1)]

    def muted(self, traces: Floats, total: Floats) -> Floats:
        """The total of some traces per user, with each user counted by her voice."""
        return np.asarray(total - np.tensordot(1 - self.voice, traces[self.loud], 1))


def voices_in(state: State, hearing: Hearing) -> Voices:
    # During a flood, the stored total is out of step with a record that is read a moment later.
    if np.count_nonzero(state.records[:, COUNT]) >= state.authors:
        everyone = state.faded_total
    else:
        everyone = faded(state.everyone[None], state.half_lives, state.time)[0]
    allowed = (hearing.grace + hearing.share * everyone[1]) / (1 + hearing.share)
    talkative = np.unique(np.flatnonzero(state.faded[:, 1] > 0.99 * allowed) // len(allowed))
    voice = hearing.voices(state.faded[talkative, 1], everyone[1])
    return Voices(talkative[voice < 1], voice[voice < 1], everyone)


def heard_in(state: State, graph: Sparse, hearing: Hearing) -> Callable[[slice], Heard]:
    """What a range of the state's users hear at its time. The graph is numbered like the state."""
    own = state.faded
    voices = voices_in(state, hearing)
    crowd = voices.muted(own, voices.everyone)
    said = own
    if graph.nnz and hearing != Hearing():
        said = own / np.maximum(own[:, 1:] / hearing.followee_messages, 1)
        said[voices.loud] *= voices.voice[:, None, None]
    said = said.reshape(len(own), crowd.size)

    def listen(part: slice) -> Heard:
        followees = (row_range(graph, part.start, part.stop) @ said).reshape(own[part].shape)
        traces = np.stack(np.broadcast_arrays(own[part], followees, crowd), axis=1)
        return Heard(traces, state.records[part, SQUARES])

    return listen


def heard_by_stranger(state: State, hearing: Hearing) -> Heard:
    """One row, for a user who has not posted and follows nobody."""
    voices = voices_in(state, hearing)
    traces = np.zeros((1, 3, *voices.everyone.shape))
    traces[0, EVERYONE] = voices.muted(state.faded, voices.everyone)
    return Heard(traces, np.zeros(1))
