"""Fit on the first nine tenths, predict the rest, and compare with the best baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data import Follows, Messages
from ..errors import InputError
from ..fitting.fit import fit
from ..forecasting.analytic import checked_horizons
from ..forecasting.backtest import ROUGH, adaptive_outlooks, network_sentiments
from ..model.bands import Expectation
from ..model.parameters import Model, Sentiment
from ..numerics.arrays import Floats, Progress, silent
from .baselines import BASELINES
from .rivals import RIVALS
from .task import Task

ADAPTIVE = "adaptive"
_PAPER: dict[str, Any] = {"paper, Poisson": "poisson", "paper, Hawkes": "hawkes"}
_FEWEST_MESSAGES = 20
_BLOCKS = 20
_RESAMPLES = 2000


class Measure(NamedTuple):
    """A mean loss, its difference from the best baseline's, and a 95% interval for that difference."""

    value: float
    difference: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class HorizonResult:
    """By method. The best baseline is the one, SLANT aside, with the least error on the held-out messages."""

    horizon: float
    predictions: dict[str, Floats]
    mse: dict[str, Measure]
    failure_rate: dict[str, Measure]
    best_baseline: str
    outlook: Expectation  # the adaptive model's
    coverage: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    model: Model
    held_out: Messages
    results: Sequence[HorizonResult]


def evaluate(
    messages: Messages,
    follows: Follows | None = None,
    horizons: ArrayLike = (0, 21600),
    *,
    sentiment: Sentiment = "gaussian",
    progress: Progress = silent,
) -> Evaluation:
    """Hold out every message at or after the time of row ⌊0.9·n⌋, and score each method on them."""
    ahead = checked_horizons(horizons)
    follows = follows or Follows.of([], [])
    first = int(np.searchsorted(messages.time, messages.time[9 * len(messages) // 10])) if len(messages) else 0
    if first < _FEWEST_MESSAGES or messages.time[0] == messages.time[first - 1]:
        raise InputError(
            f"an evaluation needs {_FEWEST_MESSAGES} messages before the last tenth, not all at one time; "
            f"there are {first}, at {len(np.unique(messages.time[:first]))} different times"
        )
    # Not even the names of those who post only later may reach the fit.
    training = messages[:first].among([messages.users[author] for author in np.unique(messages.author[:first])])
    model = fit(training, follows, sentiment=sentiment, progress=progress)
    papers = {
        name: fit(training, follows, kind="paper", intensity=intensity, sentiment=sentiment, progress=progress)
        for name, intensity in _PAPER.items()
    }
    messages = messages.among(sorted({*messages.users, *follows.users}))
    graph = follows.matrix(messages.users)
    results = []
    for horizon in ahead.tolist():
        task = Task(messages, graph, first, horizon)
        outlook = adaptive_outlooks(model, messages, first, horizon, progress)
        predictions = {ADAPTIVE: outlook.mean}
        for name, paper in papers.items():
            predictions[name] = np.nan_to_num(
                network_sentiments(paper, messages, first, horizon, progress, ROUGH), nan=task.mean
            )
        others = RIVALS | BASELINES
        for done, (name, method) in enumerate(others.items()):
            progress("Tuning the baselines", done / len(others))
            predictions[name] = method(task)
        results.append(_score(task, predictions, outlook))
    return Evaluation(model, messages[first:], results)


def measure(losses: Floats, reference: Floats, times: Floats) -> Measure:
    """The interval resamples blocks of consecutive messages, whose errors are far from independent."""
    _, block = np.unique(np.searchsorted(times, times) * _BLOCKS // len(times), return_inverse=True)
    sums = np.bincount(block, losses - reference)
    sizes = np.bincount(block)
    picks = np.random.default_rng(0).integers(len(sums), size=(_RESAMPLES, len(sums)))
    low, high = np.quantile(sums[picks].sum(axis=1) / sizes[picks].sum(axis=1), [0.025, 0.975]).tolist()
    return Measure(float(losses.mean()), float(sums.sum() / len(times)), low, high)


def _score(task: Task, predictions: dict[str, Floats], outlook: Expectation) -> HorizonResult:
    observed = task.targets.sentiment
    # If all held-out messages share one instant, each is a block of its own.
    times = task.targets.time if np.ptp(task.targets.time) else np.random.default_rng(0).permutation(len(observed))
    order = np.argsort(times, kind="stable")
    errors = {name: (each - observed)[order] ** 2 for name, each in predictions.items()}
    failures = {name: ((each > 0) != (observed > 0))[order].astype(np.float64) for name, each in predictions.items()}
    best = min(RIVALS | BASELINES, key=lambda name: errors[name].mean())
    mse, failure_rate = (
        {name: measure(each, losses[best], times[order].astype(np.float64)) for name, each in losses.items()}
        for losses in (errors, failures)
    )
    coverage = float(np.mean((outlook.low <= observed) & (observed <= outlook.high)))
    return HorizonResult(task.horizon, predictions, mse, failure_rate, best, outlook, coverage)
