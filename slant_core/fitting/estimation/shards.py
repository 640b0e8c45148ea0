"""Some users' problems by themselves: their messages, and those of their followees.

Such a share is a task for another machine, or a sample on which settings are chosen.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ...data import Messages
from ...history.state import State
from ...history.timelines import Timelines
from ...numerics.arrays import Ints, Report, Sparse
from ...numerics.ragged import ranges
from ...numerics.threads import slices_of
from .problem import Window

Result = TypeVar("Result")

_WORK_PER_TASK = 10_000_000
_FEWEST_TASKS = 8
_SAMPLE_WORK = 20_000_000
_FEWEST_SAMPLED = 2000
_TASKS_AT_ONCE = 16  # bounds what the scheduler holds


class Place(NamedTuple):
    """Where a task's results belong among all users, all edges and all entries of the timelines."""

    users: slice
    edges: slice
    entries: slice


@dataclass(frozen=True)
class Share:
    """Its own users come first; the others are only followees, and have no row in the graph."""

    messages: Messages
    earlier: State | None
    graph: Sparse
    own: int
    start: float
    end: float

    def window(self, executor: Executor | None = None) -> Window:
        return Window(Timelines(self.messages, self.earlier), self.start, self.end, executor, self.own)


def sample(window: Window, graph: Sparse) -> tuple[Window, Sparse]:
    """Every nth user, where trying each setting on everyone would take long and tell no more."""
    stride = min(int(window.cost(graph).sum() // _SAMPLE_WORK), window.population // _FEWEST_SAMPLED)
    if stride < 2:
        return window, graph
    share = _share(window, graph, np.arange(0, window.population, stride))
    return share.window(window.executor), share.graph


def solve_in_shards(
    solve: Callable[[Window, Sparse], Result], window: Window, graph: Sparse, executor: Executor, report: Report
) -> Iterator[tuple[Place, Result]]:
    """Each task's place and result, as they finish."""
    cost = window.cost(graph)
    lines = window.timelines
    slices = slices_of(cost, max(int(cost.sum() // _WORK_PER_TASK), _FEWEST_TASKS))
    waiting = iter(slices)
    running = dict[Future[Result], Place]()
    done = 0
    try:
        while done < len(slices):
            for first, stop in islice(waiting, _TASKS_AT_ONCE - len(running)):
                place = Place(
                    slice(first, stop), *(slice(*starts[[first, stop]]) for starts in (graph.indptr, lines.start))
                )
                running[executor.submit(_solve, solve, _share(window, graph, np.arange(first, stop)))] = place
            for future in wait(running, 1, FIRST_COMPLETED).done:
                done += 1
                yield running.pop(future), future.result()
            report(done / len(slices))
    finally:
        for future in running:
            future.cancel()


def fill(whole: np.ndarray, place: slice, part: np.ndarray) -> None:
    """Along the last axis. A task's results begin with those of its own users."""
    whole[..., place] = part[..., : place.stop - place.start]


def _solve(solve: Callable[[Window, Sparse], Result], share: Share) -> Result:
    return solve(share.window(), share.graph)


def _share(window: Window, graph: Sparse, users: Ints) -> Share:
    lines = window.timelines
    own = graph[users]
    followee_sums = np.zeros(len(lines.counts), bool)
    number = np.zeros(len(lines.counts), np.int32)
    followee_sums[own.indices] = True
    followee_sums[users] = False
    members = np.append(users, np.flatnonzero(followee_sums))
    number[members] = np.arange(len(members))
    starts = np.pad(own.indptr, (0, len(members) - len(users)), "edge").astype(np.int32)
    rows = sparse.csr_array((own.data, number[own.indices], starts), shape=(len(members),) * 2)
    entries = ranges(lines.start[members], lines.counts[members])
    counts = lines.counts[members]
    # Workers need no ids, and timelines need only each author's messages to be in order.
    author = np.repeat(np.arange(len(members)), counts)
    messages = Messages([""] * len(members), author, lines.time[entries], lines.sentiment[entries])
    earlier = lines.earlier and replace(lines.earlier, users=messages.users, records=lines.earlier.records[members])
    return Share(messages, earlier, rows, len(users), window.start, window.end)
