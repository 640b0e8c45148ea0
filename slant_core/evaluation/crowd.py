"""Rolling-origin forecasts of the crowd: from the start of every held-out window, of the windows to come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..features.replay import Replay
from ..forecasting.context import weight_cap_of
from ..forecasting.crowd import crowd_rule
from ..forecasting.online import OnlineState
from ..forecasting.result import CROWD_WINDOW
from ..frames import brief_repr
from ..history.state import State
from ..model.crowd import Crowd, stacked
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Progress
from .crowd_baselines import DAY, Series, mood_baselines, volume_baselines
from .measures import ADAPTIVE, Measure, measure
from .serving import Term, by_term
from .user_counts import user_deviances

_SHORTER_WINDOWS = (1200.0, 300.0, 60.0)
_ENOUGH_WINDOWS = 24
_FEWEST_WINDOWS = 3
_STEPS = (0, 6, 24)  # the horizons, in windows


class Comparison(NamedTuple):
    """Each method's loss, with its difference from the best baseline's, and the share that our band holds."""

    losses: dict[str, Measure]
    best_baseline: str
    coverage: float | None


@dataclass(frozen=True, eq=False)
class CrowdResult:
    """For one horizon. The loss is the absolute error for volume, and the squared error per message for mood."""

    horizon: float
    starts: Floats
    volumes: Floats
    moods: Floats  # NaN where there was no message
    forecast: Crowd  # with an entry for each of those windows
    volume: Comparison
    mood: Comparison

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False)
class CrowdEvaluation:
    """`users` compares the Poisson deviance of the known users' counts in the next window."""

    window: float
    results: Sequence[CrowdResult]
    users: Comparison

    __repr__ = brief_repr


def fitting_window(messages: Messages, first: int) -> float:
    """An hour, unless times are whole days, or the training or the held-out messages span too few hours."""
    if np.diff(np.unique(messages.time)).min() >= DAY - CROWD_WINDOW:
        return DAY
    span = min(np.ptp(messages.time[:first]), np.ptp(messages.time[first:]))
    return next((each for each in (CROWD_WINDOW, *_SHORTER_WINDOWS) if span >= _ENOUGH_WINDOWS * each), 60.0)


def evaluate_crowd(
    terms: Sequence[Term], messages: Messages, first: int, window: float, progress: Progress
) -> CrowdEvaluation | None:
    """None if the training or the held-out messages span too few windows."""
    messages = replace(messages, subjects=None)
    series = Series.of(messages, window, float(messages.time[first]))
    origins = series.starts[series.first :]
    if min(len(origins), series.first) < _FEWEST_WINDOWS:
        return None
    steps = [each for each in _STEPS if each <= len(origins) / 2]
    forecasts: dict[int, list[Crowd]] = {each: [] for each in steps}
    for model, rows in by_term(terms, origins):
        progress("Forecasting the crowd", rows.start / len(origins))
        empty = State.empty(messages.users, model.half_lives)
        rule = crowd_rule(model, OnlineState.of(model).general, empty)
        traces = Replay(empty.narrowed(rule.half_lives), messages, weight_cap_of(model, empty)).crowd(
            just_before(origins[rows]), rule.mean
        )
        for each, parts in forecasts.items():
            parts.append(rule.forecast(traces, each * window, window))
    results = [crowd_result(series, each, parts) for each, parts in forecasts.items()]
    return CrowdEvaluation(window, results, _compared(*user_deviances(terms, messages, series, progress), None))


def crowd_result(series: Series, steps: int, parts: Sequence[Crowd]) -> CrowdResult:
    rows = slice(series.first + steps, None)
    starts = series.starts[rows]
    counts = series.counts[rows]
    moods = series.moods[rows]
    ours = stacked(parts, lambda arrays: np.hstack(arrays)[: len(starts)])

    volumes = {ADAPTIVE: ours.volume} | {name: each[rows] for name, each in volume_baselines(series, steps).items()}
    held = (ours.volume_low <= counts) & (counts <= ours.volume_high)
    volume = _compared({name: np.abs(each - counts) for name, each in volumes.items()}, starts, held)

    expected = {ADAPTIVE: ours.mood} | {name: each[rows] for name, each in mood_baselines(series, steps).items()}
    weights = counts / max(counts.mean(), 1e-9)
    held = ((ours.mood_low <= moods) & (moods <= ours.mood_high))[counts > 0]
    mood = _compared({name: weights * (each - moods) ** 2 for name, each in expected.items()}, starts, held)
    return CrowdResult(steps * series.window, starts, counts, np.where(counts > 0, moods, np.nan), ours, volume, mood)


def _compared(losses: dict[str, Floats], times: Floats, held: np.ndarray | None) -> Comparison:
    best = min((name for name in losses if name != ADAPTIVE), key=lambda name: losses[name].mean())
    measures = {name: measure(each, losses[best], times) for name, each in losses.items()}
    return Comparison(measures, best, float(held.mean()) if held is not None and len(held) else None)
