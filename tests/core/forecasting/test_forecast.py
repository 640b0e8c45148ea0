"""The analytic forecast, against closed forms and SciPy's solvers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from slant_core import InputError, Messages, Model, forecast, steady_state
from slant_core.forecasting.mean_field import MeanField
from tests.support import reference
from tests.support.data import community


def assert_matches_reference(model, messages, horizons, method="DOP853"):
    result, now = (
        forecast(model, messages, horizons),
        reference.present(model, reference.rows_of(messages), messages.time[-1]),
    )
    assert result.diverged_at is None
    for row, horizon in enumerate(horizons):
        opinion, intensity = reference.expected(model, *now, horizon, method)
        assert result.opinion[row] == pytest.approx(opinion, abs=1e-5)
        assert result.intensity[row] == pytest.approx(intensity, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
@pytest.mark.parametrize("rates", [{"branching": 0}, {"mutual": False}, {"branching": 0.9}])
def test_many_horizons_in_any_order(rates, sentiment):
    _, model, messages = community(influence=0.95, sentiment=sentiment, days=1, **rates)
    assert_matches_reference(model, messages, [86400, 0, 1, 3600, 3600, 500])


def test_theorem_1_in_closed_form():
    _, model, messages = community(branching=0)
    start, later = forecast(model, messages, [0, 5000]).opinion
    drift = model.A.toarray() * model.mu - model.omega * np.eye(20)
    flow = expm(drift * 5000)
    assert later == pytest.approx(
        flow @ start + model.omega * np.linalg.solve(drift, (flow - np.eye(20)) @ model.alpha), abs=1e-6
    )


def test_singular_matrices_where_the_closed_form_fails():
    """AΛ = ω and B = ν: nothing decays, and each value grows linearly."""
    rate = np.log(2) / 100
    lives, past = {"opinion_half_life": 100, "rate_half_life": 100}, Messages.of("a", [0], [0])
    model = Model(users=["a"], alpha=[1], mu=[0.5], sigma=[0], A=[[2 * rate]], B=[[0]], **lives)
    assert forecast(model, past, [1000]).opinion[0, 0] == pytest.approx(1 + 1000 * rate)
    critical = replace(model, A=[[0]], B=[[rate]])
    assert forecast(critical, past, [1000]).intensity[0, 0] == pytest.approx(0.5 + rate + 0.5 * rate * 1000)


@pytest.mark.slow
@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
@pytest.mark.parametrize("lives", [(1, 86400), (86400, 1), (30, 1200)])
def test_stiff_models(lives, sentiment):
    options = {"opinion_half_life": lives[0], "rate_half_life": lives[1], "sentiment": sentiment}
    _, model, messages = community(users=8, influence=0.9, branching=0.8, days=1, **options)
    assert_matches_reference(model, messages, [600, 86400, 30 * 86400], "Radau")


@pytest.mark.slow
def test_strong_negative_feedback_and_rates_that_fade_to_nothing():
    _, model, messages = community(users=8, days=1)
    assert_matches_reference(replace(model, A=model.A - 30 * np.eye(8)), messages, [3600, 864000], "Radau")
    assert_matches_reference(replace(model, mu=model.mu * 0), messages, [3600, 43200, 864000])


def test_the_work_does_not_grow_with_the_horizon_once_settled(monkeypatch):
    _, model, messages = community(opinion_half_life=60, rate_half_life=60)
    calls, slope = [], MeanField.slope
    monkeypatch.setattr(MeanField, "slope", lambda *given: calls.append(1) or slope(*given))
    work = []
    for horizon in (86400, 86400 * 10_000):
        calls.clear()
        assert forecast(model, messages, [horizon]).opinion[0] == pytest.approx(steady_state(model).opinion, abs=1e-6)
        work.append(len(calls))
    assert work[1] < 1.1 * work[0]


@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
def test_the_jacobian_equals_finite_differences(sentiment):
    model, rng = community(sentiment=sentiment)[1], np.random.default_rng(0)
    system = MeanField(model, rng.normal(size=20), model.mu)
    y, direction = system.start, system.start * rng.normal(size=40)
    numeric = (system.slope(y + 1e-6 * direction) - system.slope(y - 1e-6 * direction)) / 2e-6
    assert system.jacobian(y)(direction) == pytest.approx(numeric, rel=1e-5, abs=1e-15)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("influence", "excitation"), [(40, 1), (1, 10), (1e30, 1e30)])
def test_a_runaway_is_reported_and_finite(influence, excitation):
    _, model, messages = community()
    result = forecast(replace(model, A=abs(model.A) * influence, B=model.B * excitation), messages, [0, 1e9])
    assert result.diverged_at < 1e9 and np.isfinite([result.opinion, result.intensity]).all()


def test_users_unknown_to_the_model_get_the_prior():
    model = community()[1]
    result = forecast(model, Messages.of(["new", "u01"], [0, 100], [0.2, 0.6]), [0, 50])
    assert result.users[:3] == ["new", "u01", "u00"] and result.is_prior.tolist() == [True] + [False] * 20
    assert (result.opinion[1, 0], result.intensity[1, 0]) == pytest.approx((0.4, 0.01))
    with pytest.raises(InputError, match="negative"):
        forecast(model, Messages.of("a", [0], [0]), [-1])
