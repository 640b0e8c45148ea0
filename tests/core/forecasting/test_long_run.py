"""Stability, steady states and the covariance, against dense algebra and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import slant_core as slant
from slant_core import InputError, Messages, Model, UnstableError
from slant_core.numerics.spectrum import abscissa
from tests.support import reference
from tests.support.data import community


def model_of(users, seed=0, **options):
    return slant.random_model(slant.follower_graph(users, 5, seed=seed), seed=seed, **options)


@pytest.mark.parametrize("users", [20, 900])
def test_margins_and_steady_state_equal_dense_algebra(users):
    model = model_of(users, influence=0.9, branching=0.8)
    A, B, identity = model.A.toarray(), model.B.toarray(), np.eye(users)
    rates = np.linalg.solve(identity - B / model.nu, model.mu)
    verdict, steady = slant.stability(model), slant.steady_state(model)
    assert verdict.stable and verdict.rate_margin == pytest.approx(1 - np.abs(np.linalg.eigvals(B)).max() / model.nu)
    assert verdict.opinion_margin == pytest.approx(1 - np.linalg.eigvals(A * rates).real.max() / model.omega)
    assert steady.intensity == pytest.approx(rates, rel=1e-8)
    assert steady.opinion == pytest.approx(np.linalg.solve(identity - A * rates / model.omega, model.alpha), abs=1e-8)
    assert slant.influence(model) == pytest.approx(np.abs(A * rates).sum(axis=0) / model.omega)


def test_long_chains_and_rings():
    chain = sparse.eye_array(5000, k=1, format="csr")
    assert abscissa(chain * 50) == 0
    assert abscissa((chain + sparse.eye_array(5000, k=-4999)) * 0.7) == pytest.approx(0.7)


@pytest.mark.parametrize(("side", "cause"), [("A", "opinions diverge"), ("B", "message rates explode")])
def test_stability_ends_at_the_threshold(side, cause):
    model = model_of(20)
    verdict = slant.stability(model)
    critical = getattr(model, side) / (1 - (verdict.opinion_margin if side == "A" else verdict.rate_margin))
    quiet = {"A": model.A * 0} if side == "B" else {}
    assert slant.stability(replace(model, **quiet, **{side: critical * 0.999})).stable
    with pytest.raises(UnstableError, match=cause):
        slant.steady_state(replace(model, **quiet, **{side: critical * 1.001}))


def test_votes_settle_however_strong_the_influence():
    model = model_of(20, sentiment="logistic", influence=6)
    model = replace(model, A=abs(model.A))
    far = slant.forecast(model, Messages.of(["u00"], [0], [0]), [1e7])
    assert slant.stability(model).stable
    assert slant.steady_state(model).opinion == pytest.approx(far.opinion[0], abs=1e-4)


def test_consensus_and_polarisation():
    model = model_of(20, influence=0.1)
    assert slant.steady_state(replace(model, alpha=np.full(20, -1.0))).reading == "consensus"
    assert slant.steady_state(replace(model, alpha=np.tile([1.0, -1.0], 10))).reading == "polarisation"


def dense_covariance_operator(model):
    """A column per unit matrix, straight from the equation."""
    size, A = len(model.users), model.A.toarray()
    drift = A * model.mu - model.omega * np.eye(size)
    units = np.eye(size * size).reshape(-1, size, size)
    return np.array([(drift @ G + G @ drift.T + (A * model.mu * np.diag(G)) @ A.T).ravel() for G in units]).T


@pytest.mark.parametrize("explicit_users", [0, 60])
def test_the_steady_covariance_and_its_margin_equal_dense_algebra(explicit_users, monkeypatch):
    monkeypatch.setattr("slant_core.forecasting.second_moments._EXPLICIT_USERS", explicit_users)
    model = model_of(9, branching=0, influence=0.9)
    operator, A = dense_covariance_operator(model), model.A.toarray()
    assert slant.covariance_margin(model) == pytest.approx(-np.linalg.eigvals(operator).real.max() / (2 * model.omega))
    noise = (A * model.mu * (model.sigma**2 + slant.steady_state(model).opinion ** 2)) @ A.T
    expected = pytest.approx(np.linalg.solve(operator, -noise.ravel()).reshape(9, 9), abs=1e-7)
    assert slant.steady_covariance(model) == expected
    assert slant.covariance(model, Messages.of(["u0"], [0], [1]), [1e9])[0] == expected


@pytest.mark.slow
def test_the_covariance_over_time_agrees_with_simulation():
    _, model, past = community(users=6, branching=0, influence=0.9, days=1)
    zero, formula = slant.covariance(model, past, [0, 5000])
    ends = []
    for seed in range(1500):
        future = slant.simulate(model, 5000, seed=seed, start=past, max_messages=10**6)
        ends.append(reference.present(model, reference.rows_of(future), past.time[-1] + 5000)[0])
    centred = np.array(ends) - np.mean(ends, axis=0)
    products = centred[:, :, None] * centred[:, None, :]
    assert (np.abs(products.mean(axis=0) - formula) <= 4 * products.std(axis=0) / np.sqrt(1500) + 1e-9).all()
    sampled = slant.forecast_by_simulation(model, past, [5000], runs=200_000, seed=0)
    assert sampled.opinion_error[0] ** 2 * sampled.runs == pytest.approx(np.diag(formula), rel=0.05)
    assert not zero.any()


@pytest.mark.slow
def test_a_stable_mean_can_have_an_unbounded_covariance():
    """One user who follows themselves: the mean needs aμ < ω, the variance 2aμ + a²μ < 2ω."""
    lives = {"opinion_half_life": np.log(2), "rate_half_life": 1}
    model = Model(users=["a"], alpha=[1], mu=[0.2], sigma=[1], A=[[3]], B=[[0]], **lives)
    assert slant.stability(model).stable and slant.covariance_margin(model) == pytest.approx(-0.5)
    with pytest.raises(UnstableError):
        slant.steady_covariance(model)
    with pytest.raises(UnstableError):
        slant.covariance(model, Messages.of("a", [0], [1]), [1000])


def test_the_covariance_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="limited to 1,000 users"):
        slant.steady_covariance(model_of(1001, branching=0))
    with pytest.raises(InputError, match="only for Poisson"):
        slant.steady_covariance(model_of(5))
