"""Rolling-origin forecasts of the crowd: from the start of every held-out window, of the windows to come."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data import Messages
from ..features.replay import Replay
from ..forecasting.context import weight_cap_of
from ..forecasting.crowd import crowd_rule
from ..forecasting.online import OnlineState
from ..forecasting.result import CROWD_WINDOW
from ..frames import brief_repr
from ..history.state import State
from ..model.crowd import Crowd, picked, stacked
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Ints, Progress
from .crowd_baselines import DAY, Series, mood_baselines, volume_baselines
from .measures import ADAPTIVE, Comparison, compared
from .serving import Term, by_term

_SHORTER_WINDOWS = (1200.0, 300.0, 60.0)
_ENOUGH_WINDOWS = 24
_FEWEST_WINDOWS = 3
_ROUNDING = 1e-9  # a mean of scores at an end of the scale is there only nearly
_STEPS = (0, 6, 24)  # the horizons, in windows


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


def held_out_series(messages: Messages, first: int, window: float) -> Series | None:
    """None if the training or the held-out messages span too few windows."""
    series = Series.of(messages, window, float(messages.time[first]))
    return series if min(len(series.starts) - series.first, series.first) >= _FEWEST_WINDOWS else None


def steps_ahead(series: Series) -> list[int]:
    return [each for each in _STEPS if each <= (len(series.starts) - series.first) / 2]


def every_window(terms: Sequence[Term], messages: Messages, series: Series, progress: Progress) -> list[CrowdResult]:
    """Of messages without subjects."""
    windows = np.arange(series.first, len(series.starts))
    origins = series.starts[windows]
    steps = steps_ahead(series)
    forecasts = []
    for model, rows in by_term(terms, origins):
        progress("Forecasting the crowd", rows.start / len(origins))
        empty = State.empty(messages.users, model.half_lives)
        rule = crowd_rule(model, OnlineState.of(model).general, empty)
        replay = Replay(empty.narrowed(rule.half_lives), messages, weight_cap_of(model, empty))
        traces = replay.crowd(just_before(origins[rows]), rule.mean)
        forecasts.append(rule.forecasts(traces, [each * series.window for each in steps], series.window))
    results = []
    for ahead, parts in zip(steps, zip(*forecasts, strict=True), strict=True):
        judged = slice(len(windows) - ahead)
        results.append(crowd_result(series, ahead, windows[judged], picked(stacked(parts, np.hstack), judged)))
    return results


def crowd_result(series: Series, steps: int, origins: Ints, ours: Crowd) -> CrowdResult:
    """`ours` was forecast at the start of each of these windows, for the one so many later."""
    rows = origins + steps
    starts = series.starts[rows]
    counts = series.counts[rows]
    moods = series.moods[rows]

    volumes = {ADAPTIVE: ours.volume} | {name: each[rows] for name, each in volume_baselines(series, steps).items()}
    held = (ours.volume_low <= counts) & (counts <= ours.volume_high)
    volume = compared({name: np.abs(each - counts) for name, each in volumes.items()}, starts, held)

    expected = {ADAPTIVE: ours.mood} | {name: each[rows] for name, each in mood_baselines(series, steps).items()}
    weights = counts / max(counts.mean(), 1e-9)
    held = ((ours.mood_low - _ROUNDING <= moods) & (moods <= ours.mood_high + _ROUNDING))[counts > 0]
    mood = compared({name: weights * (each - moods) ** 2 for name, each in expected.items()}, starts, held)
    return CrowdResult(steps * series.window, starts, counts, np.where(counts > 0, moods, np.nan), ours, volume, mood)
