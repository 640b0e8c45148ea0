"""How many messages each known user posts in the next window, by Poisson deviance.

The baselines get their half-life, their scale and a floor in hindsight, from the very windows that judge them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..fitting.estimation.mixture import solve_mixture
from ..forecasting.analytic import forecast_intensities
from ..forecasting.online import OnlineState
from ..history.past import HOUR
from ..history.record import COUNT, DEFAULT_HALF_LIVES
from ..history.state import State, advanced
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Ints, Progress
from .crowd_baselines import AVERAGE, NAIVE, SEASONAL, Series
from .measures import ADAPTIVE
from .serving import Term, by_term

_CELLS = 3_000_000  # users × origins
_FEWEST_ORIGINS = 10
_MOST_ORIGINS = 300
_FEWEST_MOMENTS = 3  # of the window, at which intensities are averaged
_OURS, _FLOOR, _LAST_SEASON, _TRACES = range(4)


class _Predictors(NamedTuple):
    """A row for each message by a known user, and `totals` over all known users by origin."""

    values: Floats
    origin: Ints
    posted: Floats  # how many messages its author has in its window
    totals: Floats


def user_deviances(
    terms: Sequence[Term], messages: Messages, series: Series, progress: Progress
) -> tuple[dict[str, Floats], Floats]:
    """By method, the deviance in each of a spread of held-out windows; and the starts of those."""
    affordable = int(np.clip(_CELLS // len(messages.users), _FEWEST_ORIGINS, _MOST_ORIGINS))
    windows = series.spread(affordable)
    predictors = _predictors(terms, messages, series, windows, progress)
    flat = np.ones(len(windows))
    profile = series.profile(series.counts, np.ones(len(series.counts)), 0.0)[windows] + 1e-3
    traces = range(_TRACES, predictors.values.shape[1])
    deviances = {
        ADAPTIVE: _deviance(predictors, predictors.values[:, _OURS], predictors.totals[:, _OURS]),
        NAIVE: _in_hindsight(predictors, [_LAST_SEASON], flat),
        AVERAGE: _in_hindsight(predictors, traces, flat),
        SEASONAL: _in_hindsight(predictors, traces, profile),
    }
    return deviances, series.starts[windows]


def _predictors(
    terms: Sequence[Term], messages: Messages, series: Series, windows: Ints, progress: Progress
) -> _Predictors:
    def counts_in(window: int) -> Ints:
        first, stop = np.searchsorted(messages.time, series.starts[window] + np.array([0, series.window]))
        return np.bincount(messages.author[first:stop], minlength=len(messages.users))

    state = State.empty(messages.users, DEFAULT_HALF_LIVES)
    last_season = series.a_season_before(0)
    steps = max(math.ceil(series.window / HOUR), _FEWEST_MOMENTS)
    moments = (np.arange(steps) + 0.5) * series.window / steps
    applied = 0
    parts = []
    for model, rows in by_term(terms, series.starts[windows]):
        for origin in range(rows.start, rows.stop):
            progress("Forecasting each user's count", origin / len(windows))
            window = windows[origin]
            new = messages.before(series.starts[window])[applied:]
            applied += len(new)
            state = advanced(state, new, float(just_before(series.starts[window])))
            known = state.records[:, COUNT] > 0
            ours = series.window * forecast_intensities(model, OnlineState.of(model), state, moments).mean(axis=0)
            values = np.column_stack([ours, known, counts_in(last_season[window]), state.faded[:, 1]])
            counts = counts_in(window) * known
            authors = np.repeat(np.arange(len(counts)), counts)
            parts.append((values[authors], np.full(len(authors), origin), counts[authors], (known @ values)[None]))
    return _Predictors(*map(np.concatenate, zip(*parts, strict=True)))


def _in_hindsight(predictors: _Predictors, columns: Sequence[int], factors: Floats) -> Floats:
    """The best of factor·(floor + scale·column)."""
    trials = []
    for column in columns:
        values = predictors.values[:, [_FLOOR, column]] * factors[predictors.origin, None]
        totals = predictors.totals[:, [_FLOOR, column]] * factors[:, None]
        expected = np.maximum(totals.sum(axis=0), 1e-100)
        weights = (
            solve_mixture(np.ascontiguousarray((values / expected).T))[0] / expected if len(values) else np.zeros(2)
        )
        trials.append(_deviance(predictors, values @ weights, totals @ weights))
    return min(trials, key=np.sum)


def _deviance(predictors: _Predictors, expected: Floats, totals: Floats) -> Floats:
    surprise = np.log(predictors.posted / np.maximum(expected, 1e-300)) - 1
    return np.asarray(2 * (np.bincount(predictors.origin, surprise, len(totals)) + totals))
