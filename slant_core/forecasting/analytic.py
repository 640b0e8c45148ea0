"""Analytic forecasts of every user's opinion and intensity, and of the crowd."""

import math
from dataclasses import replace

from numpy.typing import ArrayLike

from ..data import Messages
from ..errors import InputError
from ..history.record import DEFAULT_HALF_LIVES, LAST
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import positive
from .adaptive import AdaptiveForecaster
from .forecaster import Forecaster
from .paper import PaperForecaster
from .result import CROWD_WINDOW, Forecast, checked_horizons
from .subjects import SubjectForecaster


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
    forecaster = forecaster_for(model) if model else Forecaster()
    state = caught_up(forecaster, history, at, DEFAULT_HALF_LIVES)
    return forecaster.forecast(state, ahead, positive("crowd_window", crowd_window))


def forecaster_for(model: Model) -> PaperForecaster:
    if (adaptive := model.adaptive) is None:
        return PaperForecaster(model)
    return (
        SubjectForecaster(model, adaptive, adaptive.subjects)
        if adaptive.subjects
        else AdaptiveForecaster(model, adaptive)
    )


def caught_up(
    forecaster: Forecaster, history: Messages | State, at: float | None = None, half_lives: tuple[float, ...] = ()
) -> State:
    """The state to forecast from, with these half-lives too if it is made of messages. The forecaster learns those."""
    if isinstance(history, State):
        if at is not None and not history.time <= at < math.inf:
            raise InputError(f"a state as of {history.time} cannot be taken to the time {at}")
        return forecaster.arranged(history if at is None else replace(history, time=float(at)))
    state = forecaster.arranged(State.of(history, sorted({*forecaster.half_lives, *half_lives}), at))
    if forecaster.learnt and forecaster.learnt.time < state.everyone[LAST]:
        forecaster.learn(State.empty(state.users, state.half_lives), history.through(state.time).among(state.users))
    return state
