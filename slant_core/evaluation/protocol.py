"""Fit on the earlier messages, predict the rest, and compare with the best baseline."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data import Follows, Messages
from ..errors import InputError
from ..fitting.fit import fit
from ..forecasting.backtest import backtest_from_start
from ..forecasting.network import ROUGH
from ..forecasting.result import checked_horizons
from ..frames import Tables, Tabular, brief_repr
from ..model.bands import Expectation
from ..model.parameters import Model, Sentiment
from ..numerics.arguments import checked
from ..numerics.arrays import Floats, Progress, silent
from .baselines import BASELINES, SUBJECT_BASELINES
from .crowd import CrowdEvaluation, CrowdResult, every_window, fitting_window, held_out_series
from .display import evaluation_tables, plot_evaluation
from .measures import ADAPTIVE, Comparison, Measure, compared, measure
from .review import authors_only
from .rivals import RIVALS
from .serving import as_served, refitted, with_silences
from .subjects import SubjectEvaluation, busy_subjects, compare_stances, crowd_results
from .task import Task
from .user_counts import user_deviances

_PAPER: dict[str, Any] = {"paper, Poisson": "poisson", "paper, Hawkes": "hawkes"}
_GENERAL = "adaptive, without subjects"
_FEWEST_MESSAGES = 20


@dataclass(frozen=True, eq=False)
class HorizonResult:
    """By method. The best baseline is the one, SLANT aside, with the least error on the held-out messages.

    `failure_rate` goes by the sign of a prediction. The last five fields are the adaptive model's: the share that
    its band holds, the share on the wrong side of a `p_positive` of one half, and the Brier score of `p_positive`
    beside that of the training messages' positive share.
    """

    horizon: float
    predictions: dict[str, Floats]
    mse: dict[str, Measure]
    failure_rate: dict[str, Measure]
    best_baseline: str
    outlook: Expectation
    coverage: float
    odds_failure_rate: float
    brier: float
    constant_brier: float

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class Evaluation(Tabular):
    """What `evaluate` found.

    `to_pandas`, `to_polars` and `to_arrow` give its tables: "losses" and "predictions".

    Attributes:
        model: The adaptive model of the training messages.
        held_out: The messages that were predicted.
        results: One for each horizon.
        crowd: The same for volume, mood and each user's count; None if the messages span too few windows.
        activated: How many of the refits passed their review.
        subjects: Up to ten of the busiest, each by itself.
    """

    model: Model
    held_out: Messages
    results: Sequence[HorizonResult]
    crowd: CrowdEvaluation | None = None
    activated: int = 0
    subjects: Sequence[SubjectEvaluation] = ()

    __repr__ = brief_repr

    def plot(self, ax: Any = None) -> Any:
        """Draw each method's MSE beside the best baseline's on matplotlib axes, which it returns."""
        return plot_evaluation(self, ax)

    def _tables(self) -> Tables:
        return evaluation_tables(self)


@checked
def evaluate(
    messages: Messages,
    follows: Follows | None = None,
    horizons: ArrayLike = (0, 21600),
    *,
    sentiment: Sentiment = "gaussian",
    holdout: float = 0.1,
    quick: bool = False,
    refits: int = 0,
    crowd_window: float | None = None,
    timezone: str | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Predict the later messages as the service would have, and score that beside other methods.

    Args:
        messages, follows, sentiment, timezone, progress: As for `fit`.
        horizons: How long before each message it is predicted, in seconds.
        holdout: Every message at or after the time of row ⌊(1 − holdout)·n⌋ is held out.
        quick: Leave out the paper's model and its six rivals.
        refits: How often to refit on the way, by the service's review.
        crowd_window: In seconds. By default an hour, or another that suits the messages.

    Raises:
        InputError: An option is not valid, or fewer than 20 messages at different times are left to fit.

    >>> messages = Messages.of(["al", "bo"] * 50, time=range(0, 6000, 60), sentiment=[0.5, -0.5] * 50)
    >>> errors = evaluate(messages, horizons=[0], quick=True).results[0].mse
    >>> errors["adaptive"].value < errors["global mean"].value
    True
    """
    ahead = checked_horizons(horizons).tolist()
    follows = follows or Follows.of([], [])
    if refits < 0:
        raise InputError(f"refits is {refits}; it cannot be negative")
    first = _first_held_out(messages, holdout)
    window = fitting_window(messages, first) if crowd_window is None else crowd_window
    # Not even the names of those who post only later may reach the fit.
    training = authors_only(messages[:first])
    known = follows.known_before(messages.time[first])
    model = fit(training, known, sentiment=sentiment, timezone=timezone, progress=progress)
    papers = {}
    for name, intensity in {} if quick else _PAPER.items():
        papers[name] = fit(
            replace(training, subjects=None),
            known,
            kind="paper",
            intensity=intensity,
            sentiment=sentiment,
            progress=progress,
        )
    others = BASELINES if quick else RIVALS | BASELINES
    if messages.subjects is not None:
        others = others | SUBJECT_BASELINES

    messages = messages.among(sorted({*messages.users, *follows.users}))
    terms = refitted(model, messages, follows, first, refits, ahead, progress, timezone)
    graph = known.matrix(messages.users)
    results = []
    for horizon in ahead:
        task = Task(messages, graph, first, horizon, holdout)
        outlook = as_served(terms, messages, first, horizon, progress)
        predictions = {ADAPTIVE: outlook.mean}
        if messages.subjects is not None:
            predictions[_GENERAL] = as_served(terms, replace(messages, subjects=None), first, horizon, progress).mean
        for name, paper in papers.items():
            predictions[name] = backtest_from_start(paper, messages, first, horizon, progress, ROUGH).mean
        for done, (name, method) in enumerate(others.items()):
            progress("Tuning the baselines", done / len(others))
            predictions[name] = method(task)
        results.append(_score(task, predictions, list(others), outlook))
    held_out = messages[first:]
    names = busy_subjects(held_out)
    crowd = None
    subject_crowds: list[list[CrowdResult]] = [[] for _ in names]
    if series := held_out_series(messages, first, window):
        informed = with_silences(terms, messages.time)
        if messages.subjects is None:
            whole = every_window(informed, messages, series, progress)
        else:
            whole, *subject_crowds = crowd_results(informed, messages, series, names, progress)
        users = user_deviances(informed, replace(messages, subjects=None), series, progress)
        crowd = CrowdEvaluation(window, whole, compared(*users, None))
    subjects = [
        SubjectEvaluation(name, [_on_subject(held_out, name, each, others) for each in results], crowds)
        for name, crowds in zip(names, subject_crowds, strict=True)
    ]
    return Evaluation(model, held_out, results, crowd, len(terms) - 1, subjects)


def _on_subject(held_out: Messages, name: str, result: HorizonResult, baselines: Iterable[str]) -> Comparison:
    predictions = {method: result.predictions[method] for method in (ADAPTIVE, *baselines)}
    return compare_stances(held_out, name, predictions, result.outlook)


def _first_held_out(messages: Messages, holdout: float) -> int:
    if not 0 < holdout < 1:
        raise InputError(f"holdout is {holdout}; it must be a share between 0 and 1, such as 0.3")
    row = int((1 - Fraction(str(holdout))) * len(messages))  # exactly as it is written
    first = len(messages.before(messages.time[row])) if len(messages) else 0
    if first < _FEWEST_MESSAGES or messages.time[0] == messages.time[first - 1]:
        part = "tenth" if holdout == 0.1 else f"{holdout:.0%}"
        raise InputError(
            f"an evaluation needs {_FEWEST_MESSAGES} messages before the last {part}, not all at one time; "
            f"there are {first}, at {len(np.unique(messages.time[:first]))} different times"
        )
    return first


def _score(task: Task, predictions: dict[str, Floats], baselines: list[str], outlook: Expectation) -> HorizonResult:
    observed = task.targets.sentiment
    positive = observed > 0
    # If all held-out messages share one instant, each is a block of its own.
    times = task.targets.time if np.ptp(task.targets.time) else np.random.default_rng(0).permutation(len(observed))
    order = np.argsort(times, kind="stable")
    errors = {name: (each - observed)[order] ** 2 for name, each in predictions.items()}
    failures = {name: ((each > 0) != positive)[order].astype(np.float64) for name, each in predictions.items()}
    best = min(baselines, key=lambda name: errors[name].mean())

    def measured(losses: dict[str, Floats]) -> dict[str, Measure]:
        return {name: measure(each, losses[best], times[order].astype(np.float64)) for name, each in losses.items()}

    return HorizonResult(
        horizon=task.horizon,
        predictions=predictions,
        mse=measured(errors),
        failure_rate=measured(failures),
        best_baseline=best,
        outlook=outlook,
        coverage=float(np.mean((outlook.low <= observed) & (observed <= outlook.high))),
        odds_failure_rate=float(np.mean((outlook.p_positive > 0.5) != positive)),
        brier=float(np.mean((outlook.p_positive - positive) ** 2)),
        constant_brier=float(np.mean((np.mean(task.training.sentiment > 0) - positive) ** 2)),
    )
