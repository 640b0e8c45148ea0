"""A forcing from before a message still gives the exact path, where the message leaves the followees' futures alone."""

import numpy as np
import pytest
from scipy import sparse

from slant_core import Messages, Model, State, forecast
from slant_core.forecasting.context import Context
from slant_core.forecasting.forcing import Forcing
from slant_core.forecasting.users import forecast_users

HORIZONS = np.array([0, 600, 3600, 86400.0])
EARLIER = [("fan", 0, 0.1), ("star", 50, 0.9)]


def model_with(influence, excitation):
    """The fan follows the star, who follows nobody. Each may excite themselves."""
    return Model(
        users=["fan", "star"],
        alpha=np.array([0.1, 0.6]),
        mu=np.array([1e-3, 2e-3]),
        sigma=np.array([0.2, 0.3]),
        A=sparse.csr_array([[0, influence], [0, 0]]),
        B=sparse.csr_array(np.eye(2) * excitation),
        opinion_half_life=3600,
        rate_half_life=1200,
    )


@pytest.mark.parametrize(
    ("model", "name"), [(model_with(0.2, 0), "opinion"), (model_with(0, 4e-4), "intensity")], ids=["A", "B"]
)
def test_a_users_own_change_fades_as_it_does_in_a_new_solution(model, name):
    before, after = (
        State.of(Messages.of(*zip(*rows, strict=True)), model.half_lives)
        for rows in (EARLIER, [*EARLIER, ("star", 300, -1.0)])
    )
    updated = forecast_users(model, Context(), after, Forcing.of(model, before, HORIZONS)).general
    exact = getattr(forecast(model, after, HORIZONS), name)
    assert getattr(updated, name) == pytest.approx(exact, rel=1e-4)
    assert getattr(forecast(model, before, HORIZONS), name)[1] != pytest.approx(exact[1], rel=0.05)


def test_between_its_horizons_it_is_interpolated():
    model = model_with(0.2, 4e-4)
    state = State.of(Messages.of(*zip(*EARLIER, strict=True)), model.half_lives)
    between = np.array([0, 600, 1500.0])
    found = forecast_users(model, Context(), state, Forcing.of(model, state, HORIZONS).at(between)).general
    exact = forecast(model, state, between)
    assert found.opinion[:2] == pytest.approx(exact.opinion[:2], rel=1e-4)
    assert found.opinion[2] == pytest.approx(exact.opinion[2], rel=0.05)  # the nearest two are six times apart
