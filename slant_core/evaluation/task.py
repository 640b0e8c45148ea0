"""One prediction task, and the tuning that every baseline shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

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
        """The same task a tenth earlier, wholly within the training data."""
        times = self.training.time
        first = int(np.searchsorted(times, times[min(int(0.8 * len(self.messages)), self.first - 1)]))
        return Task(self.training, self.graph, first or int(np.searchsorted(times, times[0], "right")), self.horizon)

    def read(self, traces: Traces, users: Ints, times: Floats) -> Floats:
        """Each user's trace, strictly before her time."""
        return self.timelines.heard_by(sparse.eye_array(self.graph.shape[0], format="csr"), traces, users, times)

    def own(self, traces: Traces) -> Floats:
        """The trace of each target's author at the target's origin."""
        return self.read(traces, self.targets.author, self.origins)


def tuned(task: Task, predict: Callable[[Task, Setting], Floats], settings: Sequence[Setting]) -> Floats:
    """Predict with the setting that does best in the rehearsal."""
    observed = task.rehearsal.targets.sentiment
    return predict(task, min(settings, key=lambda each: np.mean((predict(task.rehearsal, each) - observed) ** 2)))
