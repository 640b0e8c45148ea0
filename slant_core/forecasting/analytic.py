"""Analytic forecasts of every user's opinion and intensity, and of the crowd."""

import math
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..data import Messages
from ..errors import InputError
from ..history.record import DEFAULT_HALF_LIVES, LAST
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Floats
from .context import Context
from .crowd import forecast_crowds, forecast_subjects
from .forcing import Forcing
from .online import OnlineState
from .rates import SeasonalRates, usual_by_memory
from .result import CROWD_WINDOW, Forecast, checked_horizons
from .users import forecast_users, with_users_of


@checked
def forecast(
    model: Model | None,
    history: Messages | State,
    horizons: ArrayLike,
    *,
    at: float | None = None,
    crowd_window: float = CROWD_WINDOW,
) -> Forecast:
    """Forecast the users of the history and of the model, and the crowd.

    The paper's formulas are exact for Poisson rates, and for self-exciting rates on a graph without cycles.
    Otherwise its opinions are a mean-field approximation.

    Args:
        model: With None, everyone gets the prior.
        history: Given messages, an adaptive model learns from those after its fit, as the service would have.
        horizons: How far ahead, in seconds.
        at: The time to forecast from, in Unix seconds; by default, where the history ends. Later messages
            are left out.
        crowd_window: The length of the crowd's window, in seconds.

    Returns:
        A column for each user of the history, and then for the model's others.

    Raises:
        InputError: A horizon is negative, a state lacks one of the model's half-lives or is newer than `at`, or
            there is neither a message nor a time.

    >>> messages = Messages.of(["al", "bo"], time=[0, 60], sentiment=[1.0, 0.0])
    >>> forecast(None, messages, [0, 3600]).opinion.tolist()
    [[0.5, 0.5], [0.5, 0.5]]
    """
    ahead = checked_horizons(horizons)
    state, online = caught_up(model, history, at, DEFAULT_HALF_LIVES)
    return forecast_everyone(model, online, state, ahead, crowd_window).forecast


class Everyone(NamedTuple):
    """A forecast of everyone, and the two inputs from which any of its users can be forecast again by themselves."""

    forecast: Forecast
    context: Context
    forcing: Forcing


def forecast_everyone(
    model: Model | None, online: OnlineState, state: State, horizons: Floats, window: float | None = None
) -> Everyone:
    """The state must hold the model's users. Given a window, the crowd and the subjects are forecast too."""
    context = Context.of(model, online, state if window else replace(state, pairs=None))
    forcing = Forcing.of(model, state, horizons)
    result, stances = forecast_users(model, context, state, forcing)
    if window:
        crowds = forecast_crowds(model, context.learnt, state, horizons, window)
        result = replace(result, crowd=crowds.whole)
        if model and stances and crowds.subjects:
            result = replace(result, subjects=forecast_subjects(model, context, state, stances, crowds.subjects))
    return Everyone(result, context, forcing)


def forecast_intensities(model: Model, online: OnlineState, state: State, horizons: Floats) -> Floats:
    """Those of `forecast_everyone`, in less time."""
    if seasonal := SeasonalRates.of(model, online.general):
        return seasonal.intensities(state, horizons, usual_by_memory(seasonal.adaptive))
    return forecast_everyone(model, online, state, horizons).forecast.intensity


def caught_up(
    model: Model | None, history: Messages | State, at: float | None = None, half_lives: tuple[float, ...] = ()
) -> tuple[State, OnlineState]:
    """The state to forecast from, with these half-lives too if it is made of messages, and what is learnt of those."""
    online = OnlineState.of(model)
    if isinstance(history, State):
        if at is not None and not history.time <= at < math.inf:
            raise InputError(f"a state as of {history.time} cannot be taken to the time {at}")
        return _prepared(model, history if at is None else replace(history, time=float(at))), online
    state = _prepared(model, State.of(history, sorted({*(model.half_lives if model else ()), *half_lives}), at))
    if online.general and online.general.time < state.everyone[LAST]:
        from .learning import learn  # here, so that forecasting from a state needs no compiler

        earlier = State.empty(state.users, state.half_lives)
        online = learn(model, online, earlier, history.through(state.time).among(state.users))
    return state, online


def _prepared(model: Model | None, state: State) -> State:
    return with_users_of(model, state if state.pairs is None else replace(state, pairs=state.pairs.in_use()))
