"""The paper's estimators, against dense algebra and general optimisers."""

import math

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from slant_core import FitWarning, Follows, Messages, fit, log_likelihood, stability
from slant_core.fitting.estimation import mixture, rates
from slant_core.fitting.estimation.linear import combine, project
from tests.support import reference
from tests.support.data import REAL_SETS, community, real_set

# Fixed settings that suit the data badly often give unstable fits, which are still the exact estimates.
pytestmark = pytest.mark.filterwarnings("ignore:the fitted model is unstable")

FIXED = {"kind": "paper", "opinion_half_life": 86400, "rate_half_life": 86400, "ridge": 0.5}


def user_problems(messages, follows, model, half_life, counts):
    """Per user: the sources, and a design matrix of direct sums whose first column is ones."""
    messages, graph = messages.among(model.users), follows.matrix(model.users)
    for user in range(len(model.users)):
        sources = graph[[user]].indices.tolist() + ([user] if counts else [])
        design = reference.trace_features(messages, user, sources, half_life, counts)
        yield user, sources, np.column_stack([np.ones(len(design)), design]), messages


def parameters(base, matrix, user, sources):
    return np.append(base[user], matrix[[user]].toarray()[0, sources])


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_SETS)
def test_alpha_and_a_equal_dense_ridge_on_real_data(name):
    messages, follows = real_set(name)
    model = fit(messages, follows, **FIXED)
    for user, sources, design, known in user_problems(messages, follows, model, 86400, counts=False):
        targets = known.sentiment[known.author == user]
        expected = np.linalg.solve(design.T @ design + 0.5 * np.eye(design.shape[1]), design.T @ targets)
        assert np.abs(parameters(model.alpha, model.A, user, sources) - expected).max() < 1e-6
        if len(targets) > 1 and targets.any():
            assert model.sigma[user] == pytest.approx(np.sqrt(np.mean((design @ expected - targets) ** 2)))


def rate_loss(weights, scaled):
    """The negative log-likelihood and its gradient, in messages explained by each source."""
    rate = np.maximum(scaled @ weights, 1e-100)
    return weights.sum() - np.log(rate).sum(), 1 - scaled.T @ (1 / rate)


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_SETS)
def test_each_rate_likelihood_reaches_a_general_optimisers_on_real_data(name):
    messages, follows = real_set(name)
    model, end, nu = fit(messages, follows, **FIXED), messages.time[-1], math.log(2) / 86400
    assert model.info["unconverged_users"] == 0
    for user, sources, design, known in user_problems(messages, follows, model, 86400, counts=True):
        ours = parameters(model.mu, model.B, user, sources)
        if not len(design):
            assert not ours.any()
            continue
        tails = [(1 - np.exp(-nu * (end - known.time[known.author == source]))).sum() / nu for source in sources]
        integrals = np.array([end - messages.time[0], *tails])
        scaled, start = design / np.maximum(integrals, 1e-300), np.full(len(ours), len(design) / len(ours))
        options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000}
        bounds = [(1e-12, None)] * len(ours)
        for _ in range(3):  # L-BFGS-B can stall short of the optimum; a restart clears its memory
            best = minimize(rate_loss, start, (scaled,), "L-BFGS-B", jac=True, bounds=bounds, options=options)
            start = best.x
        assert rate_loss(ours * integrals, scaled)[0] == pytest.approx(best.fun, abs=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_the_rate_gradient_equals_finite_differences(seed):
    rng = np.random.default_rng(seed)
    rows, weights = rng.random((4, 30)), rng.random(4) + 0.5
    numeric = approx_fprime(weights, lambda w: np.log(w @ rows).sum() - w.sum(), 1e-7)
    assert project(rows, 1 / combine(weights, rows)) - 1 == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_the_rate_solver_certifies_its_optimum_on_awkward_problems(seed):
    """Features over hundreds of orders of magnitude, duplicated, empty, and more of them than messages."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 80), rng.choice([1, 3, 40, 3000])
    rows = np.exp(-rng.exponential(rng.choice([0.01, 1, 100]), shape)) * 10 ** rng.uniform(-3, 6, (shape[0], 1))
    rows[rng.integers(shape[0])], rows[-1], rows[0] = 0, rows[1], 1
    weights, gap = mixture.solve_mixture(rows)
    assert gap <= mixture.gap_allowed(shape[1]) and (weights >= 0).all()
    # The optimality conditions, checked apart from the solver.
    assert weights.sum() == pytest.approx(shape[1]) and (rows @ (1 / (weights @ rows))).max() < 1 + 2e-6


@pytest.mark.parametrize("ridge", [1e-3, 2.0])
def test_votes_are_fitted_where_the_finite_difference_gradient_vanishes(ridge):
    follows, _, messages = community(sentiment="logistic", influence=2, days=1)
    model = fit(messages, follows, **FIXED | {"sentiment": "logistic", "ridge": ridge, "opinion_half_life": 3600})
    for user, sources, design, _ in user_problems(messages, follows, model, 3600, counts=False):
        signed = design * messages.sentiment[messages.author == user, None]

        def loss(weights, signed=signed):
            return np.logaddexp(0, -signed @ weights).sum() + ridge / 2 * weights @ weights

        ours = parameters(model.alpha, model.A, user, sources)
        assert np.abs(approx_fprime(ours, loss, 1e-7)).max() < 1e-4
        assert loss(ours) <= minimize(loss, np.zeros(len(ours))).fun + 1e-9


@pytest.mark.slow
def test_validation_finds_the_true_half_lives_and_the_fit_the_true_parameters():
    follows, truth, messages = community(days=360, influence=0.9, opinion_half_life=21600)
    model = fit(messages, follows, kind="paper")
    assert (model.opinion_half_life, model.rate_half_life) == (21600, 1200)
    for name in ("alpha", "mu", "sigma", "A", "B"):
        ours, true = getattr(model, name), getattr(truth, name)
        assert math.sqrt(((ours - true) ** 2).sum() / (true**2).sum()) < 0.15, name


def test_each_kind_of_rate_has_its_shape_and_the_richer_fits_better():
    follows, _, messages = community()
    options = FIXED | {"rate_half_life": 1200}
    poisson, own, mutual = (fit(messages, follows, **options, intensity=each) for each in ("poisson", "self", "hawkes"))
    assert poisson.B.nnz == 0 < own.B.nnz == np.count_nonzero(own.B.diagonal()) < mutual.B.nnz
    assert poisson.mu == pytest.approx(np.bincount(messages.author) / np.ptp(messages.time))
    first, second, third = (log_likelihood(model, messages).times for model in (poisson, own, mutual))
    assert first < second < third


def test_messages_before_the_start_are_history_only():
    follows, _, messages = community()
    start = messages.time[1000]
    model = fit(messages, follows, **FIXED, start=start)
    assert model.info["messages"] == len(messages) - 1000
    for user, sources, design, _ in user_problems(messages, follows, model, 86400, counts=False):
        own = messages[messages.author == user]
        design, targets = design[own.time >= start], own.sentiment[own.time >= start]
        expected = np.linalg.solve(design.T @ design + 0.5 * np.eye(design.shape[1]), design.T @ targets)
        assert parameters(model.alpha, model.A, user, sources) == pytest.approx(expected, abs=1e-7)
    # At a maximum, the expected number of messages is the observed one.
    assert model.info["goodness_of_fit"]["expected_messages"] == pytest.approx(len(messages) - 1000)


def test_threads_give_the_same_model(monkeypatch):
    follows, _, messages = community()
    alone = fit(messages, follows).version
    monkeypatch.setattr("slant_core.numerics.threads._WORK_PER_SLICE", 500)
    assert fit(messages, follows).version == alone


def test_an_unstable_fit_says_so():
    accelerating = Messages.of("a" * 300, 3600 * np.log(np.arange(1, 301)), np.zeros(300))
    with pytest.warns(FitWarning, match="unstable: message rates explode"):
        model = fit(accelerating, **FIXED | {"rate_half_life": 3600})
    assert model.info["stable"] is stability(model).stable is False


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(rates, "_fit", rates._fit.py_func)
    monkeypatch.setattr(rates, "solve_mixture", mixture.solve_mixture.py_func)
    monkeypatch.setattr(mixture, "_MAX_STEPS", 1)
    follows, _, messages = community()
    with pytest.warns(FitWarning, match="did not converge"):
        assert fit(messages, follows, **FIXED | {"rate_half_life": 1200}).info["likelihood_gap"] > 0.001


@pytest.mark.parametrize("returns", [False, True])
def test_a_followee_who_had_faded_before_the_window_gets_no_enormous_weight(returns):
    random = np.random.default_rng(0)
    bursts = np.sort(random.uniform(50_000, 200_000, 150))[:, None] + random.exponential(200, (150, 4)).cumsum(axis=1)
    times = [0.0, 50_000.0, *bursts.ravel(), 210_000.0]
    users = ["gone", "fan", *["al"] * bursts.size, "gone" if returns else "al"]
    messages = Messages.of(users, times, random.normal(size=len(times)))
    model = fit(messages, Follows.of(["fan"], ["gone"]), kind="paper", start=50_000, rate_half_life=300)
    assert model.B.nnz and model.B.max() < 10 * model.nu
