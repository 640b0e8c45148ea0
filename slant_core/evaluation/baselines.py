"""The forecasts that anyone could make without a model."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ..data import Messages
from ..history.record import DEFAULT_HALF_LIVES
from ..history.timelines import Traces
from ..numerics.arrays import Floats, Ints
from .task import Task, tuned


def global_mean(task: Task) -> Floats:
    return np.full(len(task.targets), task.mean)


def users_mean(task: Task) -> Floats:
    return _average(task, (math.inf, 1e-12))


def last_value(task: Task) -> Floats:
    return task.mean + task.own(last_values(task))


def moving_average(task: Task) -> Floats:
    return tuned(task, _average, list(product((*DEFAULT_HALF_LIVES, math.inf), (0.1, 1, 5, 25))))


def subject_average(task: Task) -> Floats:
    return _per_group(task, lambda users, subjects: subjects)


def pair_average(task: Task) -> Floats:
    return _per_group(task, lambda users, subjects: subjects * len(task.messages.users) + users)


def _per_group(task: Task, group: Callable[[Ints, Ints], Ints]) -> Floats:
    """The tuned moving average of each message's group, or the mean of them if it is in several."""
    messages = task.messages
    about = messages.subjects
    assert about is not None
    entries = about.message
    groups, codes = np.unique(group(messages.author[entries], about.codes), return_inverse=True)
    grouped = Messages([""] * len(groups), codes, messages.time[entries], messages.sentiment[entries])
    first = int(about.starts[task.first])
    if not 0 < first < len(entries) or grouped.time[0] == grouped.time[first - 1]:
        return global_mean(task)
    averages = moving_average(Task(grouped, None, first, task.horizon, task.holdout))
    counts = np.diff(about.starts)[task.first :]
    sums = np.bincount(entries[first:] - task.first, averages, len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), task.mean)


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
SUBJECT_BASELINES: dict[str, Callable[[Task], Floats]] = {
    "moving average per subject": subject_average,
    "moving average per user and subject": pair_average,
}
