"""The adaptive model: its features against direct sums, and what it promises users."""

from dataclasses import replace

import numpy as np
import pytest

import slant_core as slant
from slant_core import Messages, State, fit, forecast
from slant_core.evaluation.baselines import moving_average
from slant_core.evaluation.task import Task
from slant_core.features.author_weights import WeightCap
from slant_core.features.dated_graph import DatedGraph
from slant_core.features.inputs import inputs_in
from slant_core.features.replay import Replay
from slant_core.fitting.estimation.problem import Window
from slant_core.fitting.estimation.selection import Split, held_out_likelihood
from slant_core.history.timelines import Timelines
from tests.support import reference
from tests.support.backtests import expected_of
from tests.support.data import REAL_SETS, ROOT, START, community, real_set


@pytest.fixture(scope="module", params=["gaussian", "logistic"])
def fitted(request):
    follows, _, messages = community(
        days=6, influence=0.95 if request.param == "gaussian" else 5, sentiment=request.param
    )
    model = fit(messages[:-200], follows, sentiment=request.param)
    assert model.A.nnz  # so that the network's part is tested too
    return model, messages


def test_swept_and_stored_voices_equal_direct_sums():
    follows, _, messages = community(users=6, days=1)
    messages, graph, lives = (
        replace(messages, time=messages.time // 900 * 900),
        follows.matrix(follows.users),
        (600, 9e4),
    )
    at, hears = messages.time[150], graph.toarray()

    def direct(included):
        weights = np.array([*(0.5 ** (np.abs(at - messages.time) / life) for life in lives), np.ones(len(messages))])
        marks = np.array([messages.sentiment, np.ones(len(messages))]) * included
        own = np.einsum("pm,lm,mu->upl", marks, weights, np.eye(6)[messages.author])
        return np.stack([own, np.tensordot(hears, own, 1), np.broadcast_to(own.sum(axis=0), own.shape)], axis=1)

    swept = Replay(State.empty(messages.users, lives), messages, WeightCap()).inputs(
        DatedGraph.always(graph, 6), np.arange(6), np.full(6, at)
    )
    stored = inputs_in(State.of(messages, lives, at), graph, WeightCap())(slice(0, 6))
    assert swept.traces == pytest.approx(direct(messages.time < at))
    assert stored.traces == pytest.approx(direct(messages.time <= at))


@pytest.mark.parametrize("horizon", [0, 2000])
def test_what_is_evaluated_is_what_is_forecast(fitted, horizon):
    model, messages = fitted
    rows = [("new" if number % 4 else row[0], *row[1:]) for number, row in enumerate(reference.rows_of(messages)[-12:])]
    messages = Messages.of(*zip(*reference.rows_of(messages)[:-12], *rows, strict=True))
    outlook = expected_of(model, messages, len(messages) - 12, horizon)
    for index, (user, time, _) in enumerate(rows):
        result = forecast(model, messages.before(time - horizon), [horizon], at=time - horizon)
        cell = (0, result.users.index(user))
        direct = (
            model.expected_sentiment(result.opinion),
            result.low,
            result.high,
            result.p_positive,
            result.p_negative,
        )
        assert [values[index] for values in outlook] == pytest.approx([values[cell] for values in direct], abs=1e-5)


@pytest.mark.slow
def test_simulation_draws_from_the_same_opinions_as_the_forecast(fitted):
    model, messages = fitted
    sampled = slant.forecast_by_simulation(model, messages, [0, 600], runs=300, seed=0)
    assert sampled.opinion[0] == pytest.approx(forecast(model, messages, [0]).opinion[0], abs=1e-9)
    assert sampled.opinion_error[1].max() > 0
    drawn = slant.simulate(model, 5 * 86400, seed=0, start=START)
    expected = expected_of(model, drawn, 0, 0).mean
    residuals = drawn.sentiment - expected
    assert abs(residuals.mean()) < 4 * residuals.std() / np.sqrt(len(drawn))
    assert abs(np.corrcoef(residuals, expected)[0, 1]) < 4 / np.sqrt(len(drawn))
    assert np.isfinite(slant.log_likelihood(model, drawn).total)


def test_a_new_user_is_personal_from_their_first_message(fitted):
    model, messages = fitted
    rows, end = reference.rows_of(messages), messages.time[-1]
    history = Messages.of(*zip(*rows, ("fan", end, 1), ("foe", end, -1), strict=True))
    result = forecast(model, history.among([*history.users, "mute"]), [0, 1200, 1e7])
    fan, foe, mute = (result.users.index(user) for user in ("fan", "foe", "mute"))
    assert (result.opinion[:, fan] > result.opinion[:, mute]).all() and (
        result.opinion[:, mute] > result.opinion[:, foe]
    ).all()
    assert result.is_prior.tolist() == [user == "mute" for user in result.users]
    assert (np.diff(result.intensity[:, fan]) < 0)[0] and (result.intensity > 0).all()


def test_under_a_released_model_a_newcomer_excites_only_themselves():
    model = slant.load_model(ROOT / "tests/released/format-1/adaptive.slant")
    first_post = Messages.of(["fan"], [START], [1])
    result = forecast(model, first_post, [0, 1200, 1e7])
    base, own = model.adaptive.newcomer_rates
    fields = {"alpha": [0], "mu": [base], "sigma": [0], "A": [[0]], "B": [[own]], "opinion_half_life": 1}
    alone = slant.Model(users=["fan"], rate_half_life=model.rate_half_life, **fields)
    assert result.intensity[:, 0] == pytest.approx(
        forecast(alone, first_post, result.horizons).intensity[:, 0], rel=1e-5
    )


def test_a_saved_adaptive_model_forecasts_the_same(fitted, tmp_path):
    model, messages = fitted
    slant.save_model(model, tmp_path / "model")
    loaded = slant.load_model(tmp_path / "model")
    assert loaded.version == model.version != replace(model, adaptive=None).version
    assert (forecast(loaded, messages, [0, 999]).high == forecast(model, messages, [0, 999]).high).all()


def held_out(messages, follows):
    messages = messages.among(sorted({*messages.users, *follows.users}))
    first = int(np.searchsorted(messages.time, messages.time[9 * len(messages) // 10]))
    training = messages[:first].among([messages.users[author] for author in np.unique(messages.author[:first])])
    return messages, training, first


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 12, 13])
def test_with_strong_influence_it_matches_the_paper_and_beats_the_moving_average(seed):
    follows, _, messages = community(users=60, days=10, influence=0.9, seed=seed)
    messages, training, first = held_out(messages, follows)
    model, paper = fit(training, follows), fit(training, follows, kind="paper")
    for horizon, lead in ((0, 0.9), (3600, 1)):
        predictions = (
            expected_of(model, messages, first, horizon).mean,
            expected_of(paper, messages, first, horizon).mean,
            moving_average(Task(messages, follows.matrix(messages.users), first, horizon)),
        )
        ours, theirs, average = (np.mean((each - messages.sentiment[first:]) ** 2) for each in predictions)
        assert ours < 1.03 * theirs and ours < lead * average


@pytest.mark.slow
def test_accuracy_coverage_and_rates_on_the_real_sets():
    at_zero = []
    for name in REAL_SETS:
        follows = real_set(name)[1]
        messages, training, first = held_out(*real_set(name))
        model, observed = fit(training, follows), messages.sentiment[first:]
        for horizon in (0, 21600):
            outlook = expected_of(model, messages, first, horizon)
            average = moving_average(Task(messages, follows.matrix(messages.users), first, horizon))
            ratio = np.mean((outlook.mean - observed) ** 2) / np.mean((average - observed) ** 2)
            coverage = np.mean((outlook.low <= observed) & (observed <= outlook.high))
            assert ratio <= 1.01 and 0.87 <= coverage <= (1 if name == "bitcoin" else 0.93), name
            assert outlook.p_positive.mean() == pytest.approx(np.mean(observed > 0), abs=0.05), name
            at_zero += [ratio] * (horizon == 0)

        paper = fit(training, follows, kind="paper")
        lines = Timelines(messages.among(model.users))
        parts = Split(Window(lines, *training.time[[0, -1]]), Window(lines, *messages.time[[first, -1]]))
        ours = slant.log_likelihood(model, messages, messages.time[first]).times
        assert ours > held_out_likelihood(parts, paper.mu, paper.B, paper.nu) and slant.stability(model).stable, name
    assert np.prod(at_zero) ** (1 / 3) <= 0.96


@pytest.mark.slow
@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
def test_votes_get_votes_as_their_band_and_calibrated_chances(sentiment):
    follows, _, messages = community(days=15, influence=5, sentiment="logistic")
    messages, training, first = held_out(messages, follows)
    outlook = expected_of(fit(training, follows, sentiment=sentiment), messages, first, 0)
    votes = messages.sentiment[first:]
    assert {*outlook.low, *outlook.high} == {-1, 1} and np.mean((outlook.low <= votes) & (votes <= outlook.high)) > 0.87
    for side in (outlook.p_positive > 0.6, outlook.p_positive < 0.4):
        assert outlook.p_positive[side].mean() == pytest.approx(np.mean(votes[side] > 0), abs=0.08)


def test_the_band_of_the_papers_model_covers_its_own_simulations():
    _, model, past = community(users=10, influence=0.6, branching=0)
    band, inside = forecast(model, past, [7200]), []
    for seed in range(150):
        rows = reference.rows_of(past)[-300:] + reference.rows_of(slant.simulate(model, 7200, seed=seed, start=past))
        said = np.random.default_rng(seed).normal(reference.present(model, rows, past.time[-1] + 7200)[0], model.sigma)
        inside.append((band.low[0] <= said) & (said <= band.high[0]))
    assert 0.87 < np.mean(inside) < 0.93
