"""The forecasts that anyone could make without a model."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ..history.record import DEFAULT_HALF_LIVES
from ..history.timelines import Traces
from ..numerics.arrays import Floats
from .task import Task, tuned


def global_mean(task: Task) -> Floats:
    return np.full(len(task.targets), task.mean)


def users_mean(task: Task) -> Floats:
    return _average(task, (math.inf, 1e-12))


def last_value(task: Task) -> Floats:
    return task.mean + task.own(last_values(task))


def moving_average(task: Task) -> Floats:
    return tuned(task, _average, list(product((*DEFAULT_HALF_LIVES, math.inf), (0.1, 1, 5, 25))))


def last_values(task: Task) -> Traces:
    """Each author's latest sentiment, less the training mean. Messages at one instant count as their mean."""
    lines = task.timelines
    instant = np.cumsum((np.diff(lines.time, prepend=np.nan) != 0) | (np.diff(lines.author, prepend=-1) != 0)) - 1
    means = np.bincount(instant, lines.sentiment) / np.bincount(instant)
    return Traces(lines.start, lines.time, means[instant] - task.mean, 0.0, np.zeros(len(lines.counts)), 0.0)


def _average(task: Task, setting: tuple[float, float]) -> Floats:
    decay = math.log(2) / setting[0]
    prior = setting[1]
    sums = task.own(task.timelines.sums(decay))
    counts = task.own(task.timelines.tallies(decay))
    return (sums + prior * task.mean) / (counts + prior)


BASELINES: dict[str, Callable[[Task], Floats]] = {
    "global mean": global_mean,
    "user's mean": users_mean,
    "last value": last_value,
    "moving average": moving_average,
}
