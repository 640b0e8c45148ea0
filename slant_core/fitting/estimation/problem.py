"""What the per-user problems share: the messages, the graph and the window."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...data import Messages
from ...errors import InputError
from ...history.state import State
from ...history.timelines import Timelines
from ...numerics.arrays import Floats, Ints, Report, Sparse
from ...numerics.threads import for_slices


class UserEntries(NamedTuple):
    """A kernel's view: user u is fitted on entries `first[u]:stop[u]`, with sources from a CSR graph."""

    first: Ints
    stop: Ints
    indptr: Ints
    indices: Ints


@dataclass(frozen=True, eq=False)
class Window:
    """The messages from `start` through `end` are explained; earlier ones serve as history.

    With `fitted`, only so many of the first users are explained. An `executor` takes the per-user problems.
    """

    timelines: Timelines
    start: float
    end: float
    executor: Executor | None = None
    fitted: int | None = None

    @cached_property
    def inside(self) -> Any:
        """A mask over the timelines' entries."""
        inside = (self.timelines.time >= self.start) & (self.timelines.time <= self.end)
        inside[self.timelines.start[self.population] :] = False
        return inside

    @property
    def population(self) -> int:
        return len(self.timelines.counts) if self.fitted is None else self.fitted

    def cost(self, graph: Sparse) -> Floats:
        return self.timelines.cost(graph)[: self.population]

    def per_user(self, values: Any) -> Floats:
        """Add up a value per entry into a total per user."""
        return np.bincount(self.timelines.author, values, len(self.timelines.counts)).astype(np.float64)

    def entries(self, graph: Sparse) -> UserEntries:
        first = self.timelines.start[:-1] + self.per_user(self.timelines.time < self.start).astype(np.int64)
        return UserEntries(first, first + self.per_user(self.inside).astype(np.int64), graph.indptr, graph.indices)

    def solve(self, solver: Callable[..., None], graph: Sparse, report: Report, *arguments: Any) -> None:
        """Run `solver(first_user, stop_user, entries, *arguments)` over all users, in parallel."""
        entries = self.entries(graph)
        for_slices(
            lambda first, stop: solver(first, stop, entries, *arguments),
            self.cost(graph),
            report,
        )

    def exposure(self, decay: float) -> Floats:
        """Per author, the integral of K over the window."""
        time = self.timelines.time
        begins = np.clip(time, self.start, self.end)
        share = np.exp(-decay * np.maximum(begins - time, 0)) * -np.expm1(-decay * (self.end - begins))
        wait = max(self.start - self.timelines.since, 0)
        left = (
            self.timelines.initial(decay)[1] * math.exp(-decay * wait) * -math.expm1(-decay * (self.end - self.start))
        )
        return (self.per_user(share) + left) / decay

    def expected_counts(self, mu: Floats, excitation: Sparse, decay: float) -> Floats:
        """Per user, the integral of their rate over the window."""
        return np.asarray(mu * (self.end - self.start) + excitation @ self.exposure(decay))[: self.population]


def observation_window(
    messages: Messages, start: float | None, end: float | None, earlier: State | None = None
) -> Window:
    if not len(messages):
        raise InputError("there are no messages")
    start = float(messages.time[0] if start is None else start)
    end = float(messages.time[-1] if end is None else end)
    if not 0 < end - start < math.inf:
        raise InputError(
            f"rates need a span of time, but the window runs from {start} to {end}; "
            "give messages at different times, or a start and an end"
        )
    window = Window(Timelines(messages.through(end), earlier), start, end)
    if not window.inside.any():
        raise InputError(f"there are no messages from {start} through {end}")
    return window


def check_votes(sentiments: Floats) -> None:
    others = sentiments[np.abs(sentiments) != 1]
    if len(others):
        raise InputError(
            f"the logistic model takes votes of -1 and 1, but {len(others)} messages hold other values, "
            f"such as {others[0]:g}; use the gaussian model for scores"
        )
