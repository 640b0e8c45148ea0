"""The protocol sees no future, and each baseline is what it says."""

import numpy as np
import pytest

from slant_core import Follows, InputError, Messages, evaluate
from slant_core.evaluation import baselines, crowd_baselines, rivals
from slant_core.evaluation.crowd_baselines import Series
from slant_core.evaluation.measures import measure
from slant_core.evaluation.task import Task
from slant_core.hyperparameters.serving import Hyperparameters, Learning
from tests.support import reference
from tests.support.crowds import DAY, HOUR, OPINIONS, daily, joined, poisson_crowd, shifted, the_fifty
from tests.support.data import community

FOLLOWS, _, MESSAGES = community(users=8, days=3, influence=0.9)
MESSAGES = Messages.from_codes(
    MESSAGES.users, MESSAGES.author, MESSAGES.time // 1200 * 1200, MESSAGES.sentiment
)  # many ties
FIRST = int(np.searchsorted(MESSAGES.time, MESSAGES.time[9 * len(MESSAGES) // 10]))
GRAPH = FOLLOWS.matrix(MESSAGES.users)


@pytest.mark.slow
def test_altering_later_messages_moves_no_earlier_prediction():
    moment = MESSAGES.time[-40]
    changed = [
        (user, time, -3 * score if time >= moment else score) for user, time, score in reference.rows_of(MESSAGES)
    ]
    changed[-1] = ("zed", *changed[-1][1:])
    original, altered = (
        evaluate(each, FOLLOWS, [0, 3600]) for each in (MESSAGES, Messages.of(*zip(*changed, strict=True)))
    )
    assert original.model.version == altered.model.version and len(original.held_out) == len(MESSAGES) - FIRST
    for before, after in zip(original.results, altered.results, strict=True):
        blind = original.held_out.time - before.horizon <= moment  # its own tie is hidden from a message too
        for name, predictions in before.predictions.items():
            # The paper's rows are integrated roughly, in batches that share their steps.
            tolerance = 1e-3 if name.startswith("paper") and before.horizon else 1e-6
            assert after.predictions[name][blind] == pytest.approx(predictions[blind], abs=tolerance), name
            assert name == "global mean" or np.abs(after.predictions[name] - predictions).max() > 1e-5, name
        assert after.outlook.high[blind] == pytest.approx(before.outlook.high[blind], abs=1e-6)


def latest(task, origin):
    """Each user's opinion as the rivals see it."""
    past, opinions = task.messages.before(origin), np.full(8, task.mean)
    for user in np.unique(past.author):
        own = past[past.author == user]
        opinions[user] = own.sentiment[own.time == own.time[-1]].mean()
    return opinions


@pytest.mark.parametrize("horizon", [0, 3600])
def test_simple_baselines_equal_loops(horizon):
    task = Task(MESSAGES, GRAPH, FIRST, horizon)
    last, mean, average = [], [], []
    for user, origin in zip(task.targets.author, task.origins, strict=True):
        own = MESSAGES[(MESSAGES.author == user) & (MESSAGES.time < origin)]
        weights = 0.5 ** ((origin - own.time) / 3600)
        last.append(latest(task, origin)[user])
        mean.append(own.sentiment.mean())
        average.append((weights @ own.sentiment + 5 * task.mean) / (weights.sum() + 5))
    assert baselines.last_value(task) == pytest.approx(last) and baselines.users_mean(task) == pytest.approx(mean)
    assert baselines._average(task, (3600, 5)) == pytest.approx(average)


@pytest.mark.parametrize(("horizon", "updates"), [(0, 1), (3600, 4)])  # users post about three times an hour
def test_the_rivals_equal_loops(horizon, updates, monkeypatch):
    task, hears = Task(MESSAGES, GRAPH, FIRST, horizon), GRAPH.toarray()
    spread, both = task.training.sentiment.std(), hears + np.eye(8)

    def weighted(weights, x):
        return np.where(weights.any(axis=1), weights @ x / np.maximum(weights.sum(axis=1), 1e-300), x)

    learnt = np.zeros((8, 8))
    for user in range(8):
        own = task.training[task.training.author == user]
        seen = np.array([latest(task, time) - task.mean for time in own.time]) * both[user] / spread
        learnt[user] = np.linalg.solve(seen.T @ seen + 10 * np.eye(8), seen.T @ (own.sentiment - task.mean) / spread)
    cases = [
        (rivals.voter, 0.25, lambda x: 0.25 * x + 0.75 * weighted(hears, x)),
        (
            rivals.biased_voter,
            (0.5, 2),
            lambda x: x / 2 + weighted(hears * np.exp(-abs(x - x[:, None]) / (2 * spread)), x) / 2,
        ),
        (rivals.flocking, 1, lambda x: weighted(both * (abs(x - x[:, None]) <= spread), x)),
        (rivals.asynchronous_linear, 10, lambda x: task.mean + learnt @ (x - task.mean)),
        (rivals.degroot, 1e14, lambda x: weighted(both, x)),
    ]
    for rival, setting, update in cases:
        monkeypatch.setattr(rivals, "tuned", lambda task, predict, _, setting=setting: predict(task, setting))
        expected = []
        for user, origin in zip(task.targets.author, task.origins, strict=True):
            x = latest(task, origin)
            for _ in range(updates):
                x = update(x)
            expected.append(x[user])
        assert rival(task) == pytest.approx(expected, abs=1e-6), rival.__name__


def test_collaborative_filtering_finds_users_who_move_together():
    rng = np.random.default_rng(0)
    users, moods = np.tile(np.arange(6), 300), np.repeat(rng.normal(size=(60, 2)), 30, axis=0)
    messages = Messages.of(users, np.arange(1800), moods[np.arange(1800), users % 2])
    task = Task(messages, Follows.of([], []).matrix(messages.users), 1620, 0)
    assert (
        np.mean((rivals.collaborative_filtering(task) - task.targets.sentiment) ** 2)
        < 0.5 * task.targets.sentiment.var()
    )


def test_the_interval_respects_runs_of_correlated_errors():
    rng, times = np.random.default_rng(0), np.arange(2000.0)
    intervals = [measure(np.repeat(rng.normal(size=100), 20), np.zeros(2000), times) for _ in range(200)]
    assert 0.87 < np.mean([each.low < 0 < each.high for each in intervals]) < 0.99


def test_too_little_to_evaluate_says_so():
    with pytest.raises(InputError, match="needs 20 messages"):
        evaluate(MESSAGES[:15])
    with pytest.raises(InputError, match="there are 0"):
        evaluate(Messages.of("ab" * 50, [7] * 100, [1] * 100))


def test_the_holdout_starts_at_its_row_and_quick_leaves_out_the_slow_methods():
    messages = the_fifty(0, 20)
    evaluation = evaluate(messages, horizons=[0], holdout=0.3, quick=True)
    (result,) = evaluation.results
    assert evaluation.held_out.time[0] == messages.time[700] and evaluation.model.info["messages"] == 700
    assert list(result.mse) == ["adaptive", *baselines.BASELINES]
    positive = evaluation.held_out.sentiment > 0
    assert result.brier == pytest.approx(np.mean((result.outlook.p_positive - positive) ** 2))
    assert result.brier < result.constant_brier / 2 and result.odds_failure_rate < 0.2
    for holdout in (0, 1, 30):
        with pytest.raises(InputError, match="must be a share"):
            evaluate(messages, holdout=holdout)


@pytest.mark.slow
def test_refits_serve_from_their_time_on_and_never_see_what_they_predict(monkeypatch):
    without_rules = Hyperparameters(learning=Learning(rules_prior=0.0))  # which would follow the swap without a refit
    monkeypatch.setattr("slant_core.fitting.adaptive.assembly.OF_NEW_MODELS", without_rules)
    messages = joined(the_fifty(0, 40), the_fifty(40, 40, opinions=-OPINIONS))
    frozen, refitted = (evaluate(messages, horizons=[0], holdout=0.5, quick=True, refits=n) for n in (0, 3))
    one, other = (each.results[0].predictions["adaptive"] for each in (frozen, refitted))
    assert refitted.activated > 0 and other[:500] == pytest.approx(one[:500])
    assert refitted.results[0].mse["adaptive"].value < 0.8 * frozen.results[0].mse["adaptive"].value
    changed = evaluate(shifted(messages, messages.time[3700], 5), horizons=[0], holdout=0.5, quick=True, refits=3)
    assert changed.results[0].predictions["adaptive"][:1701] == pytest.approx(other[:1701])


def test_the_crowds_baselines_equal_direct_sums():
    messages = poisson_crowd(20, 10, 30, seasonal_factor=daily)
    series = Series.of(messages, HOUR, messages.time[0] + 22 * DAY)
    counts = [np.sum((messages.time >= start) & (messages.time < start + HOUR)) for start in series.starts]
    assert series.counts.tolist() == counts
    trained = series.counts[: series.first]
    profile = np.array(
        [0.7 * trained[n % 168 :: 168].mean() + 0.3 * trained[n % 24 :: 24].mean() for n in range(len(counts))]
    )
    target = len(counts) - 1
    known = np.arange(target - 6)
    levels = [
        (w := 0.5 ** ((target - known) / life)) @ series.counts[known] / (w @ profile[known])
        for life in crowd_baselines._HALF_LIVES
    ]
    found = crowd_baselines.volume_baselines(series, 6)
    assert np.abs(found["seasonal baseline"][target] - profile[target] * np.array(levels)).min() < 1e-6
    assert found["seasonal naive"][target] == counts[target - 168]
