"""Analytic forecasts of every user's opinion and intensity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from numpy.typing import NDArray as Array

from .arrays import Floats, finite, positions
from .data import Messages
from .errors import InputError
from .mean_field import evolve
from .model import Model
from .state import State, present


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Expected values, with a row per horizon and a column per user.

    Users marked in `is_prior` are unknown to the model and get the population's mean. If an unstable
    model runs away, `diverged_at` says after how many seconds; later horizons repeat the values then.
    """

    users: Sequence[str]
    time: float
    horizons: Floats
    opinion: Floats
    intensity: Floats
    is_prior: Array[np.bool_]
    diverged_at: float | None = None


def forecast(model: Model | None, history: Messages | State, horizons: ArrayLike) -> Forecast:
    """Forecast the users of the history and of the model, `horizons` seconds after the history ends.

    The formulas are exact for Poisson rates, and for self-exciting rates on a graph without cycles.
    Otherwise the opinions are a mean-field approximation. With no model, everyone gets the prior.
    """
    state = starting_state(model, history)
    result = _forecast_apart(model, state, checked_horizons(horizons))
    if model is None:
        return result
    known = positions(model.users, state.users)
    opinion, intensity, diverged_at = evolve(model, *present(model, state), result.horizons)
    result.opinion[:, known], result.intensity[:, known], result.is_prior[known] = opinion, intensity, False
    return replace(result, diverged_at=diverged_at)


def forecast_stranger(model: Model | None, state: State, horizons: ArrayLike, user: str = "") -> Forecast:
    """Forecast one user whom the model does not know."""
    return _forecast_apart(model, state.among([user]), checked_horizons(horizons))


def _forecast_apart(model: Model | None, state: State, horizons: Floats) -> Forecast:
    """Forecast the state's users as if the model knew none of them."""
    sentiment, rate = state.population()
    opinion = np.full((len(horizons), len(state.users)), sentiment)
    return Forecast(
        users=state.users,
        time=state.time,
        horizons=horizons,
        opinion=model.opinion_for(opinion) if model else opinion,
        intensity=np.full(opinion.shape, rate),
        is_prior=np.ones(len(state.users), dtype=bool),
    )


def starting_state(model: Model | None, history: Messages | State) -> State:
    """The state of the history's users, followed by those of the model's users who are not among them."""
    if isinstance(history, Messages):
        history = State.of(history, model.half_lives if model else ())
    if model is None:
        return history
    missing = np.flatnonzero(positions(model.users, history.users) < 0).tolist()
    return history.among([*history.users, *(model.users[i] for i in missing)])


def checked_horizons(horizons: ArrayLike) -> Floats:
    ahead = finite("horizons", horizons)
    if not len(ahead) or (ahead < 0).any():
        raise InputError("give at least one horizon, and none that is negative")
    return ahead
