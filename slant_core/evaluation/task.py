"""One prediction task, and the tuning that every baseline shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..data import Messages
from ..history.timelines import Timelines, Traces
from ..numerics.arrays import Floats, Ints, Sparse

Setting = TypeVar("Setting")


@dataclass(frozen=True, eq=False)
class Task:
    """Learn from the messages before row `first`; predict each later one from strictly before `horizon` earlier."""

    messages: Messages
    graph: Sparse
    first: int
    horizon: float
    holdout: float = 0.1

    @cached_property
    def training(self) -> Messages:
        return self.messages[: self.first]

    @cached_property
    def targets(self) -> Messages:
        return self.messages[self.first :]

    @cached_property
    def origins(self) -> Floats:
        return self.targets.time - self.horizon

    @cached_property
    def mean(self) -> float:
        return float(self.training.sentiment.mean())

    @cached_property
    def timelines(self) -> Timelines:
        return Timelines(self.messages)

    @cached_property
    def rehearsal(self) -> "Task":
        """The same task one holdout earlier, wholly within the training data, of which it holds out at most half."""
        times = self.training.time
        row = max(int((1 - 2 * self.holdout) * len(self.messages)), self.first // 2)
        first = int(np.searchsorted(times, times[min(row, self.first - 1)]))
        return Task(self.training, self.graph, first or int(np.searchsorted(times, times[0], "right")), self.horizon)

    def read(self, traces: Traces, users: Ints, times: Floats) -> Floats:
        """Each user's trace, strictly before their time."""
        return self.timelines.own(traces, users, times)

    def own(self, traces: Traces) -> Floats:
        """The trace of each target's author at the target's origin."""
        return self.read(traces, self.targets.author, self.origins)


def tuned(task: Task, predict: Callable[[Task, Setting], Floats], settings: Sequence[Setting]) -> Floats:
    """Predict with the setting that does best in the rehearsal."""
    observed = task.rehearsal.targets.sentiment
    return predict(task, min(settings, key=lambda each: np.mean((predict(task.rehearsal, each) - observed) ** 2)))
