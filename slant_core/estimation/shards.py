"""The per-user problems on other machines. A task gets some users' messages, and those of the users they hear."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..arrays import Ints, Report, Sparse
from ..data import Messages
from ..jit import slices_of
from ..timelines import Timelines
from .problem import Window

Result = TypeVar("Result")

_WORK_PER_TASK, _FEWEST_TASKS = 10_000_000, 8
_TASKS_AT_ONCE = 16  # bounds what the scheduler holds


class Place(NamedTuple):
    """Where a task's results belong among all users, all edges and all entries of the timelines."""

    users: slice
    edges: slice
    entries: slice


@dataclass(frozen=True)
class Task:
    """Its own users come first; the others are only heard, and have no row in the graph."""

    solve: Callable[[Window, Sparse], Any]
    messages: Messages
    graph: Sparse
    own: int
    start: float
    end: float

    def __call__(self) -> Any:
        return self.solve(Window(Timelines(self.messages), self.start, self.end, fitted=self.own), self.graph)


def solve_in_shards(
    solve: Callable[[Window, Sparse], Result], window: Window, graph: Sparse, executor: Executor, report: Report
) -> Iterator[tuple[Place, Result]]:
    """Each task's place and result, as they finish."""
    cost = window.timelines.cost(graph)
    slices = slices_of(cost, max(int(cost.sum() // _WORK_PER_TASK), _FEWEST_TASKS))
    waiting, running, done = iter(slices), dict[Future[Result], Place](), 0
    try:
        while done < len(slices):
            for first, stop in islice(waiting, _TASKS_AT_ONCE - len(running)):
                place, task = _share(solve, window, graph, first, stop)
                running[executor.submit(_run, task)] = place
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


def _run(task: Task) -> Any:
    return task()


def _share(
    solve: Callable[[Window, Sparse], Any], window: Window, graph: Sparse, first: int, stop: int
) -> tuple[Place, Task]:
    lines, edges = window.timelines, slice(graph.indptr[first], graph.indptr[stop])
    heard = np.zeros(len(lines.counts), bool)
    heard[graph.indices[edges]], heard[first:stop] = True, False
    members = np.append(np.arange(first, stop), np.flatnonzero(heard))
    number = np.zeros(len(heard), np.int32)
    number[members] = np.arange(len(members))
    starts = np.pad(graph.indptr[first : stop + 1] - edges.start, (0, len(members) - (stop - first)), "edge")
    rows = sparse.csr_array((graph.data[edges], number[graph.indices[edges]], starts), shape=(len(members),) * 2)
    entries, counts = _ranges(lines.start[members], lines.counts[members]), lines.counts[members]
    # Workers need no ids, and timelines need only each author's messages to be in order.
    author = np.repeat(np.arange(len(members)), counts)
    messages = Messages([""] * len(members), author, lines.time[entries], lines.sentiment[entries])
    place = Place(slice(first, stop), edges, slice(lines.start[first], lines.start[stop]))
    return place, Task(solve, messages, rows, stop - first, window.start, window.end)


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths))
