"""Exact simulation of the paper's model.

Times do not depend on sentiments, so they are drawn first, as a branching process: spontaneous messages,
then the generations of messages that each sets off. No proposal is ever rejected, and a message costs
the same however many followers its author has. Sentiments are then drawn in time order.
"""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError, UnstableError
from ..forecasting.network import Network
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.jit import kernel

MAX_MESSAGES = 200_000_000  # about 10 GB while they are sorted
_OVERFLOW = 1e100


class Events(NamedTuple):
    """Messages without their sentiments; `time` counts from the start of the run."""

    run: Ints
    author: Ints
    time: Floats

    def pick(self, rows: np.ndarray) -> "Events":
        return Events(self.run[rows], self.author[rows], self.time[rows])


class Simulator:
    """Independent runs of one model from one state."""

    def __init__(self, model: Model, state: State, random: np.random.Generator) -> None:
        self.model = model
        self.state = state.among(model.users)
        self.random = random
        # The past excites each user by λ − μ, which decays like the excitation from any one message.
        self._owed = (Network(model).present(self.state).intensity - model.mu) / model.nu
        by_author = (model.B / model.nu).tocsc()
        self._followers = by_author.indices
        self._bounds = by_author.indptr
        self._cumulative = np.append(0, np.cumsum(by_author.data))
        self._brood = np.diff(self._cumulative[self._bounds])

    def times(self, duration: float, runs: int, keep: int | None = None) -> Events:
        """All events in order of run and time or, of a single run, the earliest `keep`."""
        generation = self._founders(duration, runs, keep)
        end = duration
        found = [generation]
        total = len(generation.time)
        while len(generation.time):
            if keep is not None and total > keep:
                # Children come after their parents, so nothing later than this can matter any more.
                everything = joined(found)
                end = np.partition(everything.time, keep - 1)[keep - 1]
                found = [everything.pick(everything.time <= end)]
                generation = generation.pick(generation.time < end)
                total = len(found[0].time)
            generation = self._children(generation, end)
            found.append(generation)
            total = _affordable(total + len(generation.time))
        events = joined(found)
        order = np.argsort(events.time) if runs == 1 else np.lexsort((events.time, events.run))
        return events.pick(order[:keep])

    def sentiments(self, events: Events, runs: int, horizons: Floats) -> tuple[Floats, Floats]:
        """A sentiment per event, and the opinions by run, ascending horizon and user."""
        model = self.model
        votes = self.model.sentiment == "logistic"
        count = len(events.time)
        noise = self.random.logistic(size=count) if votes else self.random.standard_normal(count)
        scores = noise if votes else noise * model.sigma[events.author]
        bounds = np.searchsorted(events.run, np.arange(runs + 1))
        return scores, self._draw_sentiments(events, bounds, scores, horizons)

    def _draw_sentiments(self, events: Events, bounds: Ints, scores: Floats, horizons: Floats) -> Floats:
        """Turn each event's noise into its sentiment, in place, and return the opinions."""
        model = self.model
        votes = model.sentiment == "logistic"
        runs = len(bounds) - 1
        scores += model.alpha[events.author]
        initial = self.state.traces(model.opinion_half_life)[0]
        graph = (model.A.indptr, model.A.indices, model.A.data)
        _add_influence(bounds, events.author, events.time, *graph, model.omega, initial, votes, scores)
        if not (np.abs(scores) < _OVERFLOW).all():
            raise UnstableError("opinions diverge until they overflow; simulate a shorter time")
        return model.alpha + _followee_sums(model.A, traces_at(horizons, events, runs, scores, initial, model.omega))

    def intensities(self, events: Events, runs: int, horizons: Floats) -> Floats:
        """By run, ascending horizon and user."""
        model = self.model
        initial = self.state.traces(self.model.rate_half_life)[1]
        tallies = traces_at(horizons, events, runs, np.ones(len(events.time)), initial, model.nu)
        return model.mu + _followee_sums(model.B, tallies)

    def _founders(self, duration: float, runs: int, keep: int | None) -> Events:
        """The messages that no simulated message sets off: spontaneous ones, and those owed to the past."""
        authors, times = self._spontaneous(duration, runs, keep)
        owing = self._repeat(self._owed * runs)
        times = np.append(times, self.random.exponential(1 / self.model.nu, len(owing)))
        events = Events(self.random.integers(runs, size=len(times)), np.append(authors, owing), times)
        return events.pick(times <= duration)

    def _spontaneous(self, duration: float, runs: int, keep: int | None) -> tuple[Ints, Floats]:
        """Their authors and times, for all runs together."""
        random = self.random
        mu = self.model.mu
        if keep is not None and mu.sum() * duration > keep:
            times = np.cumsum(random.exponential(1 / mu.sum(), keep))
            return random.choice(len(mu), keep, p=mu / mu.sum()), times
        authors = self._repeat(mu * duration * runs)
        return authors, random.uniform(0, duration, len(authors))

    def _children(self, parents: Events, end: float) -> Events:
        random = self.random
        nu = self.model.nu
        in_time = -np.expm1(-nu * (end - parents.time))
        parent = self._repeat(self._brood[parents.author] * in_time)
        delay = -np.log1p(-random.random(len(parent)) * in_time[parent]) / nu
        source = parents.author[parent]
        low = self._bounds[source]
        high = self._bounds[source + 1]
        drawn = self._cumulative[low] + random.random(len(parent)) * self._brood[source]
        edge = np.clip(np.searchsorted(self._cumulative, drawn, "right") - 1, low, high - 1)
        times = np.minimum(parents.time[parent] + delay, end)
        return Events(parents.run[parent], self._followers[edge].astype(np.int64), times)

    def _repeat(self, means: Floats) -> Ints:
        """Each index, a Poisson number of times."""
        _affordable(means.sum())
        return np.repeat(np.arange(len(means)), self.random.poisson(means))


def _affordable(messages: int) -> int:
    if messages > MAX_MESSAGES:
        raise InputError(
            f"this would take over {MAX_MESSAGES:,} messages; simulate a shorter time, or cap the messages"
        )
    return messages


def joined(parts: list[Events]) -> Events:
    return Events(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _followee_sums(weights: Sparse, traces: Floats) -> Floats:
    return np.asarray(weights @ traces.reshape(-1, traces.shape[-1]).T).T.reshape(traces.shape)


def traces_at(horizons: Floats, events: Events, runs: int, marks: Floats, initial: Floats, decay: float) -> Floats:
    shape = (runs, len(horizons), len(initial))
    if not len(horizons):
        return np.empty(shape)
    slot = np.searchsorted(horizons, events.time)
    cell = np.ravel_multi_index((events.run, slot, events.author), shape)
    weights = marks * np.exp(-decay * (horizons[slot] - events.time))
    traces = np.bincount(cell, weights, math.prod(shape)).astype(np.float64).reshape(shape)
    for index, fade in enumerate(np.exp(-decay * np.diff(horizons, prepend=0))):
        traces[:, index] += fade * (traces[:, index - 1] if index else initial)
    return traces


@kernel
def _add_influence(
    bounds: Ints,
    author: Ints,
    time: Floats,
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    omega: float,
    initial: Floats,
    votes: bool,
    scores: Floats,
) -> None:
    """Turn each event's α + noise into its sentiment, by adding the influence of its author's followees."""
    sums = np.empty((len(initial), 2))  # S, and the time it is as of: one cache line per followee
    for run in range(len(bounds) - 1):
        for user in range(len(initial)):
            sums[user, 0] = initial[user]
            sums[user, 1] = 0.0
        for i in range(bounds[run], bounds[run + 1]):
            user = author[i]
            now = time[i]
            score = scores[i]
            for edge in range(indptr[user], indptr[user + 1]):
                source = indices[edge]
                score += weights[edge] * sums[source, 0] * math.exp(omega * (sums[source, 1] - now))
            if votes:
                score = 1.0 if score > 0 else -1.0
            scores[i] = score
            sums[user, 0] = sums[user, 0] * math.exp(omega * (sums[user, 1] - now)) + score
            sums[user, 1] = now
