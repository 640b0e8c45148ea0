"""The one function that forecasts users and their stances, for every kind of model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import Floats, positions
from .adaptive import fill_adaptive, fill_stranger
from .context import Context
from .forcing import Forcing, path_of
from .paper import fill_paper
from .prior import prior_for
from .result import Forecast, Stances
from .stances import forecast_stances


class UserForecasts(NamedTuple):
    """`stances` has a column for each of the state's pairs, if the context has subjects."""

    general: Forecast
    stances: Stances | None


def forecast_users(
    model: Model | None, context: Context, state: State, forcing: Forcing, count: int | None = None
) -> UserForecasts:
    """Forecast the first `count` users of a state, or all, as of its time and at the forcing's horizons.

    It is pure, and a user's result does not depend on who else is forecast. So the model and the state may be parts
    of the whole, as long as the state holds the model's users, the context's down-weighted authors, and only pairs of
    those who are forecast; and the model holds whom those follow.
    """
    result = prior_for(model, state, state.users if count is None else state.users[:count], forcing.horizons)
    if model is None:
        return UserForecasts(result, None)
    result = replace(result, diverged_at=forcing.diverged_at)
    if model.adaptive is None:
        fill_paper(result, model, state, path_of(model, state, forcing))
    else:
        fill_adaptive(result, model, context, state, path_of(model, state, forcing))
    return UserForecasts(result, forecast_stances(model, context, state, result))


def forecast_stranger(model: Model | None, context: Context, state: State, horizons: Floats) -> Forecast:
    """What `forecast_users` gives any user who has not posted and is not in the model."""
    result = prior_for(model, state, [""], horizons)
    if model and model.adaptive:
        fill_stranger(result, model, context, state)
    return result


def with_users_of(model: Model | None, state: State) -> State:
    """The state's users, followed by those of the model's who are not among them."""
    users = model.users if model else ()
    missing = np.flatnonzero(positions(users, state.users) < 0).tolist()
    return state.among([*state.users, *(users[i] for i in missing)]) if missing else state
