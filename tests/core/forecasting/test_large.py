"""The methods for large models, against those for small ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from slant_core import State, fit, follower_graph, forecast, random_model, simulate
from slant_core.forecasting import mean_field
from slant_core.forecasting.network import Network
from slant_core.forecasting.whole_path import solve_whole_path
from slant_core.numerics import sparse_products, spectrum, threads
from tests.support import reference

HORIZONS = np.array([0, 90, 3600, 21600, 86400.0])
FOLLOWS = follower_graph(150, 8, seed=0)


def started(model):
    return Network(model).present(State.of(simulate(model, 86400, seed=1), model.half_lives))[:2]


def assert_solved(model, opinion, intensity, horizons=HORIZONS):
    swept = solve_whole_path(model, opinion, intensity, horizons)
    for horizon, ours, our_rates in zip(horizons, *swept[:2], strict=True):
        exact, rates = reference.expected(model, opinion, intensity, horizon)
        assert ours == pytest.approx(exact, abs=5e-5) and our_rates == pytest.approx(rates, rel=5e-5, abs=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"influence": 0},
        {"influence": 0.95, "branching": 0.95},
        {"sentiment": "logistic", "influence": 3},
        {"opinion_half_life": 300, "rate_half_life": 86400},
        {"opinion_half_life": 345600, "rate_half_life": 300, "mutual": False},
    ],
    ids=str,
)
def test_sweeps_solve_the_mean_equations(options):
    model = random_model(FOLLOWS, seed=0, **options)
    assert_solved(model, *started(model))


def test_sweeps_keep_their_accuracy_after_a_burst_and_far_ahead():
    model = random_model(FOLLOWS, seed=0, rate=1 / 86400, influence=0.1)
    model = replace(model, mu=model.mu * (np.arange(150) % 3 > 0))
    assert_solved(
        model, model.alpha, model.mu + 1e-3 * (np.arange(150) % 10 == 0), np.array([3600, 86400, 30 * 86400.0])
    )


@pytest.mark.slow
def test_a_large_model_is_swept_and_one_that_runs_away_is_still_flagged(monkeypatch):
    model = random_model(FOLLOWS, seed=0, influence=0.9)
    messages = simulate(model, 2 * 86400, seed=0)
    models = [fit(messages, FOLLOWS), replace(model, A=abs(model.A) * 50), replace(model, B=model.B * 5)]
    stepped = [forecast(each, messages, HORIZONS) for each in models]
    monkeypatch.setattr(mean_field, "LARGE", 0)
    swept = [forecast(each, messages, HORIZONS) for each in models]
    assert 0 < np.abs(swept[0].opinion - stepped[0].opinion).max() < 1e-4
    assert [each.diverged_at for each in swept] == [each.diverged_at for each in stepped] and stepped[1].diverged_at


@pytest.mark.slow
def test_in_a_surge_an_adaptive_model_holds_its_opinions_and_says_so(monkeypatch):
    monkeypatch.setattr(mean_field, "LARGE", 0)
    model = fit(simulate(random_model(FOLLOWS, seed=0, influence=0.9), 2 * 86400, seed=0), FOLLOWS)
    opinion, intensity = started(replace(model, adaptive=None))
    ahead, rates, diverged_at = mean_field.evolve(model, opinion, 1000 * intensity, HORIZONS)
    assert diverged_at == 0 and (ahead == opinion).all()
    calm = replace(model, A=0 * model.A, adaptive=None)
    assert rates[2] == pytest.approx(reference.expected(calm, opinion, 1000 * intensity, 3600)[1], rel=1e-4)


def test_products_on_threads_are_exact(monkeypatch):
    monkeypatch.setattr(sparse_products, "_ENTRIES_PER_THREAD", 10)
    monkeypatch.setattr(sparse_products, "cores", lambda: 5)
    matrix, operand = random_model(FOLLOWS, seed=0).A, np.random.default_rng(0).random((150, 3))
    for each in (operand, operand[:, 0]):
        assert (sparse_products.multiplier(matrix)(each) == matrix @ each).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_abscissa_of_a_large_block_is_good_to_a_hundredth(monkeypatch, seed):
    model = random_model(follower_graph(900, 8, seed=seed), seed=seed)
    monkeypatch.setattr(spectrum, "_LARGE", 0)
    for matrix in (model.B, model.A, -model.A):
        assert spectrum.abscissa(matrix) == pytest.approx(np.linalg.eigvals(matrix.toarray()).real.max(), rel=1e-2)


def test_the_radius_is_bounded_or_exact():
    chain = sparse.csr_array(np.diag(np.full(30, 5.0), 1))  # it amplifies for 30 steps, and has the radius 0
    assert (
        spectrum.radius_or(0.9, chain),
        spectrum.radius_or(0.9, sparse.csr_array(np.full((2, 2), 0.7))),
    ) == pytest.approx((0.9, 1.4))


def test_loudness_in_slices_equals_the_dense_formula_also_where_users_hear_nobody(monkeypatch):
    monkeypatch.setattr(threads, "_WORK_PER_SLICE", 10)
    model = random_model(FOLLOWS, seed=0)
    hears = np.arange(len(model.users)) % 50 < 20
    model = replace(model, A=sparse.diags_array(hears * 1.0) @ model.A)
    sizes = np.abs(model.A.toarray())
    ordinary = 2 * sizes @ model.mu / model.omega + 3 * sizes.max(axis=1)
    assert Network(model, model.mu).load.toarray() == pytest.approx(sizes / (ordinary[:, None] + 1e-300))
