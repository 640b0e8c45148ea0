"""Forecasts by simulation: exact for every model, up to a stated sampling error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..data import Messages
from ..errors import InputError
from ..forecasting.analytic import caught_up, forecast_everyone
from ..forecasting.display import forecast_tables
from ..forecasting.result import CROWD_WINDOW, NUMBERS, Forecast, checked_horizons
from ..frames import Tables, brief_repr
from ..history.record import DEFAULT_HALF_LIVES
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Floats, Progress, finite, positions, positive, silent
from .drawing import refuse_explosive, simulator_for
from .simulator import Simulator

MAX_RUNS = 10_000_000
_PILOT_RUNS = 200
_CELLS_AT_ONCE = 2_000_000
_CELLS_FOR_QUANTILES = 50_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledForecast(Forecast):
    """Means over `runs` simulations, with their standard errors.

    `quantiles[k]` holds the opinions' quantile at `levels[k]`, by horizon and user. They come from the first
    `quantile_runs` runs, which is all of them unless that would take more than 200 MB. The bands, the odds and
    the crowd are the analytic forecast's. `opinion_error` and `intensity_error` are the standard errors.
    """

    runs: int
    opinion_error: Floats
    intensity_error: Floats
    levels: Floats
    quantiles: Floats
    quantile_runs: int

    __repr__ = brief_repr

    def _tables(self) -> Tables:
        return forecast_tables(self, (*NUMBERS, "opinion_error", "intensity_error"))


@checked
def runs_needed(variance: float, bound: float, epsilon: float, delta: float) -> int:
    """The paper's Theorem 5: with this many runs, each mean is within `epsilon` with probability 1 − `delta`.

    `variance` is the largest of any opinion, and `bound` the largest size of one.

    Raises:
        InputError: `epsilon` is not positive, `delta` is not between 0 and 1, or the runs would be over ten million.

    >>> runs_needed(variance=0.01, bound=1, epsilon=0.02, delta=0.05)
    431
    """
    positive("epsilon", epsilon)
    if not 0 < delta < 1:
        raise InputError(f"delta is {delta}; it must be between 0 and 1")
    runs = (6 * variance + 4 * bound * epsilon) / (3 * epsilon) / epsilon * math.log(2 / delta)
    if not runs <= MAX_RUNS:
        raise InputError(f"an error of {epsilon:g} would take {runs:.3g} runs; allow a larger one, or give the runs")
    return math.ceil(runs)


@checked
def forecast_by_simulation(
    model: Model,
    history: Messages | State,
    horizons: ArrayLike,
    *,
    runs: int | None = None,
    epsilon: float = 0.02,
    delta: float = 0.05,
    levels: Sequence[float] = (0.05, 0.5, 0.95),
    seed: int | np.random.Generator | None = None,
    at: float | None = None,
    crowd_window: float = CROWD_WINDOW,
    progress: Progress = silent,
) -> SampledForecast:
    """Like `forecast`, by simulation.

    Args:
        model, history, horizons, at, crowd_window: As for `forecast`.
        runs: How many simulations. Without it, `runs_needed` for the variance and the range of a pilot of 200.
        epsilon: The error allowed in each mean opinion.
        delta: The chance allowed of a larger error.
        levels: Of the quantiles, from 0 to 1.
        seed: The same seed gives the same result.
        progress: Called with the name of a stage, and the share of it that is done.

    Raises:
        UnstableError: The model's rates explode.
        InputError: As for `forecast`, or the runs would be over ten million.
    """
    refuse_explosive(model, "use the analytic forecast")
    if runs is not None and not 2 <= runs <= MAX_RUNS:
        raise InputError(f"runs is {runs}; it must be between 2 and {MAX_RUNS:,}")
    wanted = finite("levels", levels)
    if ((wanted < 0) | (wanted > 1)).any():
        raise InputError("quantile levels must be between 0 and 1")
    ahead = checked_horizons(horizons)
    state, online = caught_up(model, history, at, DEFAULT_HALF_LIVES)
    analytic = forecast_everyone(model, online, state, ahead, crowd_window).forecast
    sampler = _Sampler(simulator_for(model, state, online, seed), analytic)
    if runs is None:
        pilot = sampler.sample(_PILOT_RUNS, "Pilot runs", progress)
        runs = max(runs_needed(float(pilot.variance()[0].max()), pilot.largest, epsilon, delta), _PILOT_RUNS)
    moments = sampler.sample(runs, "Simulating", progress)
    opinion, intensity = moments.mean()
    errors = np.sqrt(moments.variance() / runs)
    kept = np.concatenate(moments.kept)
    return SampledForecast(
        users=analytic.users,
        time=analytic.time,
        horizons=ahead,
        opinion=opinion,
        intensity=np.maximum(intensity, 0),
        low=analytic.low,
        high=analytic.high,
        p_positive=analytic.p_positive,
        p_negative=analytic.p_negative,
        is_prior=analytic.is_prior,
        crowd=analytic.crowd,
        runs=runs,
        opinion_error=errors[0],
        intensity_error=errors[1],
        levels=wanted,
        quantiles=moments.centre[0] + np.quantile(kept, wanted, axis=0),
        quantile_runs=len(kept),
    )


class _Moments:
    """Of opinions and intensities, accumulated as differences from a centre so that nothing cancels."""

    def __init__(self, centre: Floats) -> None:
        self.centre = centre
        self.runs = 0
        self.largest = 0.0
        self.kept: list[np.ndarray] = []
        self._sum = np.zeros_like(centre)
        self._squares = np.zeros_like(centre)

    def add(self, values: Floats) -> None:
        """Indexed by run, opinion or intensity, horizon and user."""
        self.largest = max(self.largest, float(np.abs(values[:, 0]).max()))
        differences = values - self.centre
        if self.runs * self.centre[0].size < _CELLS_FOR_QUANTILES:
            self.kept.append(differences[:, 0].astype(np.float32))
        self.runs += len(values)
        self._sum += differences.sum(axis=0)
        self._squares += (differences**2).sum(axis=0)

    def mean(self) -> Floats:
        return self.centre + self._sum / self.runs

    def variance(self) -> Floats:
        return np.asarray(np.maximum(self._squares - self._sum**2 / self.runs, 0) / (self.runs - 1))


class _Sampler:
    def __init__(self, simulator: Simulator, analytic: Forecast) -> None:
        self._simulator = simulator
        self._centre = np.stack([analytic.opinion, analytic.intensity])
        self._known = positions(simulator.model.users, analytic.users)
        self._horizons, self._rows = np.unique(analytic.horizons, return_inverse=True)
        messages = analytic.intensity[:, self._known].sum(axis=1).max() * self._horizons[-1]
        self._at_once = max(int(_CELLS_AT_ONCE // (self._centre.size + messages)), 1)

    def sample(self, runs: int, stage: str, progress: Progress) -> _Moments:
        moments = _Moments(self._centre)
        while moments.runs < runs:
            progress(stage, moments.runs / runs)
            moments.add(self._draw(min(self._at_once, runs - moments.runs)))
        return moments

    def _draw(self, runs: int) -> Floats:
        simulator = self._simulator
        horizons = self._horizons
        events = simulator.times(horizons[-1], runs)
        values = np.repeat(self._centre[None], runs, axis=0)
        drawn = simulator.sentiments(events, runs, horizons)[1], simulator.intensities(events, runs, horizons)
        values[..., self._known] = np.stack(drawn, axis=1)[:, :, self._rows]
        return values
