"""Simulation against the formulas, a thinning simulator and the time-rescaling test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import slant_core as slant
from slant_core import CapWarning, InputError, Messages, UnstableError, forecast, forecast_by_simulation, simulate
from tests.support import reference
from tests.support.data import START, community

RATES = {"poisson": {"branching": 0}, "self": {"mutual": False}, "mutual": {"branching": 0.7}}


@pytest.mark.slow
@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
@pytest.mark.parametrize("rates", RATES)
def test_times_pass_the_rescaling_test_and_sentiments_follow_the_opinions(rates, sentiment):
    _, model, messages = community(users=10, days=20, influence=0.9, sentiment=sentiment, **RATES[rates])
    assert slant.goodness_of_fit(model, messages, START, START + 20 * 86400).p_value > 0.01
    early = messages[:1500]
    rows = reference.rows_of(early)
    opinions = np.array(
        [reference.present(model, rows[max(i - 800, 0) : i], early.time[i])[0][early.author[i]] for i in range(1500)]
    )
    if sentiment == "gaussian":
        assert stats.kstest((early.sentiment - opinions) / 0.2, "norm").pvalue > 0.01
    else:
        line = stats.linregress(np.tanh(opinions / 2), early.sentiment)
        assert set(early.sentiment) == {-1, 1} and abs(line.slope - 1) < 3 * line.stderr < 0.5


def test_the_rescaling_test_is_calibrated_and_rejects_wrong_rates():
    _, model, past = community(users=30, days=1)
    end = past.time[-1]

    def p_value(seed):
        new = simulate(model, 7200, seed=seed, start=past)  # a few messages each, where censoring would show
        both = Messages.of(*zip(*reference.rows_of(past), *reference.rows_of(new), strict=True))
        return slant.goodness_of_fit(model, both, np.nextafter(end, np.inf), end + 7200).p_value

    assert stats.kstest([p_value(seed) for seed in range(100)], "uniform").pvalue > 0.01
    assert slant.goodness_of_fit(replace(model, B=model.B * 0, mu=model.mu * 2), past).p_value < 1e-4


def thinning(model, opinion, intensity, duration, rng):
    """Ogata's method with a jump to every follower: the opinions and intensities at the end."""
    A, B, x, rate, time = model.A.toarray(), model.B.toarray(), opinion.copy(), intensity.copy(), 0.0
    while True:
        bound = rate.sum()
        wait = min(rng.exponential(1 / bound), duration - time)
        x = model.alpha + (x - model.alpha) * np.exp(-model.omega * wait)
        rate = model.mu + (rate - model.mu) * np.exp(-model.nu * wait)
        if (time := time + wait) >= duration - 1e-9:
            return x, rate
        if (user := np.searchsorted(np.cumsum(rate), rng.uniform(0, bound))) < len(x):
            x, rate = x + A[:, user] * rng.normal(x[user], model.sigma[user]), rate + B[:, user]


@pytest.mark.slow
def test_mutual_excitation_from_a_state_agrees_with_thinning():
    _, model, past = community(users=4, days=1, influence=0.9, branching=0.7)
    rng, now = np.random.default_rng(0), reference.present(model, reference.rows_of(past), past.time[-1])
    slow = np.array([thinning(model, *now, 3000, rng) for _ in range(3000)])
    fast = forecast_by_simulation(model, past, [3000], runs=50_000, seed=0, levels=[0.25])
    error = slow.std(axis=0) / np.sqrt(len(slow)) + 1e-12
    assert (np.abs(slow.mean(axis=0) - [fast.opinion[0], fast.intensity[0]]) < 4 * error).all()
    assert fast.opinion_error[0] * np.sqrt(fast.runs) == pytest.approx(slow[:, 0].std(axis=0), rel=0.15, abs=1e-9)
    varies = slow[:, 0].std(axis=0) > 1e-9
    below = (slow[:, 0] < fast.quantiles[0, 0]).mean(axis=0)[varies]
    assert varies.any() and below == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / len(slow)))


@pytest.mark.slow
@pytest.mark.parametrize("rates", RATES)
def test_the_formulas_agree_with_simulation_where_they_are_exact(rates):
    _, model, past = community(users=8, days=1, influence=0.9, **RATES[rates])
    if rates == "self":
        model = replace(model, A=sparse.tril(model.A))  # no cycles
    horizons = [7200, 0, 900]
    exact, sampled = forecast(model, past, horizons), forecast_by_simulation(model, past, horizons, runs=80_000, seed=1)
    assert (np.abs(exact.intensity - sampled.intensity) <= 4 * sampled.intensity_error + 1e-9).all()
    if rates != "mutual":
        assert (np.abs(exact.opinion - sampled.opinion) <= 4 * sampled.opinion_error + 1e-6).all()
    assert 0 < sampled.opinion_error.max() < 0.002


def test_theorem_5_sets_the_runs_and_its_promise_holds():
    assert slant.runs_needed(variance=0.5, bound=2, epsilon=0.1, delta=0.05) == 468  # 3.8 / 0.03 × ln 40
    _, model, past = community(users=8, days=1, branching=0, influence=0.9)
    exact = forecast(model, past, [7200]).opinion
    rough, fine = (forecast_by_simulation(model, past, [7200], epsilon=each, seed=0) for each in (0.02, 0.005))
    assert fine.runs > 4 * rough.runs and np.abs(fine.opinion - exact).max() < 0.005
    with pytest.raises(InputError, match="allow a larger one"):
        forecast_by_simulation(model, past, [7200], epsilon=1e-9)


def test_a_seed_fixes_the_result():
    model = community()[1]
    first, again, other = (reference.rows_of(simulate(model, 9000, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other and 0 < first[0][1] < first[-1][1] <= 9000


def test_an_explosive_model_is_refused_or_capped():
    _, model, past = community()
    explosive = replace(model, B=model.B * 4, A=model.A * 0)
    with pytest.raises(UnstableError, match="sets off 2 more"):
        simulate(explosive, 1e6)
    with pytest.raises(UnstableError):
        forecast_by_simulation(explosive, past, [1e6])
    with pytest.warns(CapWarning, match="cap of 5,000 messages"):
        capped = simulate(explosive, 1e12, seed=0, max_messages=5000)
    assert len(capped) == 5000
    assert slant.goodness_of_fit(explosive, capped, 0).p_value > 0.01  # none is missing before the cut


def test_overflowing_opinions_and_endless_runs_are_refused():
    model = community()[1]
    with pytest.raises(UnstableError, match="overflow"):
        simulate(replace(model, A=abs(model.A) * 100), 30 * 86400, seed=0)
    with pytest.raises(InputError, match="simulate a shorter time"):
        simulate(model, 1e15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "initiator"),
    [
        ("assortative", [[0.96, 0.3], [0.3, 0.96]]),
        ("dissortative", [[0.3, 0.96], [0.96, 0.3]]),
        ("core-periphery", [[0.9, 0.5], [0.5, 0.3]]),
    ],
)
def test_kronecker_edges_have_their_probabilities(shape, initiator):
    graphs = [slant.kronecker_graph(shape, 2, seed=seed) for seed in range(1000)]
    seen = np.mean([graph.matrix(graph.users).toarray() for graph in graphs], axis=0)
    assert seen == pytest.approx(np.kron(initiator, initiator) * (1 - np.eye(4)), abs=0.055)


def test_the_follower_graph_has_heavy_tails():
    graph = slant.follower_graph(20_000, 10, seed=0)
    assert 9 < len(graph.follower) / 20_000 <= 10.3
    assert np.bincount(graph.followee).max() > 2000 and np.bincount(graph.follower).max() > 150
