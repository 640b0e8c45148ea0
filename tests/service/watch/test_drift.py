from dataclasses import replace

import numpy as np
import pytest

from slant_core import Messages, fit, follower_graph, forecast, random_model, simulate
from tests.support import reference
from tests.support.watching import rounds

COUNT = 100_000
SEEDS = [*range(5), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(5, 20))]
KINDS = [{}, {"influence": 0.9}, {"sentiment": "logistic"}, {"branching": 0.8}]


def stationary(seed, count):
    """Every fifth is forecast by a fitted adaptive model, and the others by the true one."""
    follows = follower_graph(100, 6, seed=seed)
    model = random_model(follows, seed=seed, **KINDS[seed % 4])
    with pytest.warns(match="cap"):
        messages = simulate(model, 1e8, seed=seed, max_messages=count + 5000)
    return fit(messages[:5000], follows, sentiment=model.sentiment) if seed % 5 == 0 else model, messages


def first_alarm(model, messages, step):
    steps = rounds(model, messages, range(5000, len(messages) + 1, step))
    return next((count for count, watcher, _ in steps if watcher.board.detector.alarms), None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_alarm_on_a_stationary_stream(seed):
    *_, (_, watcher, _) = rounds(*stationary(seed, COUNT), range(5000, 5001 + COUNT, [100, 250, 500][seed % 3]))
    assert watcher.present_errors[0] == COUNT and watcher.board.detector.alarms == 0


def unmoved(seed, change):
    """A stream whose sentiments change after 8,000 messages, and a model whose forecasts do not follow them."""
    model = random_model(follower_graph(100, 6, seed=seed), influence=0, seed=seed)
    messages = simulate(model, 3 * 86400, seed=seed)[:10_000]
    residuals = messages.sentiment - model.alpha[messages.author]
    residuals[8000:] = change(residuals[8000:], residuals[:8000].std())
    return model, replace(messages, sentiment=model.alpha[messages.author] + residuals)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_shift_of_half_a_standard_deviation_is_caught_within_1000_messages(seed):
    model, messages = unmoved(seed, lambda residuals, deviation: residuals + (-1) ** seed * deviation / 2)
    assert 8000 < first_alarm(model, messages, 50) <= 9000


def test_larger_errors_without_a_bias_are_caught():
    assert 8000 < first_alarm(*unmoved(0, lambda residuals, _: 2 * residuals), 50) <= 9000


def test_a_few_wild_messages_and_constant_sentiments_are_no_drift():
    assert first_alarm(*unmoved(0, lambda residuals, _: np.append(np.full(10, 50), residuals[10:])), 50) is None
    model, messages = unmoved(0, lambda residuals, _: residuals)
    constant = replace(model, alpha=np.full(100, 0.1)), replace(messages, sentiment=np.full(len(messages), 0.1))
    assert first_alarm(*constant, 50) is None


def test_one_episode_is_one_alarm_and_the_score_stays_up_until_it_ends():
    model, messages = unmoved(0, lambda residuals, deviation: residuals + deviation * (np.arange(2000) < 900))
    detectors = ((n, watcher.board.detector) for n, watcher, _ in rounds(model, messages, range(5000, 10_001, 50)))
    seen = {count: (detector.alarms, detector.score) for count, detector in detectors}
    assert all(seen[count][1] >= 1 for count in range(8300, 8901, 50))
    assert seen[10_000][0] == 1 and seen[10_000][1] < 0.25


@pytest.mark.slow
def test_the_service_raises_the_alarm_and_a_refit_follows_after_its_cooldown(stack):
    model, messages = unmoved(0, lambda residuals, deviation: residuals + deviation)
    rows, publisher = reference.rows_of(messages), stack.publisher()
    eager, patient = stack.refitter(refit_cooldown=1e-9), stack.refitter(refit_cooldown=3600)
    value = publisher.metrics.registry.get_sample_value

    def publish(first, stop):
        stack.send(rows[first:stop])
        stack.consume()
        return publisher.publish()

    publish(0, 7000)
    for role in (eager, patient):
        role.step()
    stack.activate(model)
    publisher.publish()
    assert publish(7000, 8000).drifting_at is None and value("slant_drift_score") < 1
    eager.step()
    assert stack.models.active_version() == model.version
    assert publish(8000, 10_000).drift_score == value("slant_drift_score") >= 1
    assert value("slant_drift_alarms_total") == 1 and stack.publisher().publish().drifting_at
    assert value("slant_model_stability_margin", {"part": "rate"}) == pytest.approx(0.5)
    assert 0 < value("slant_forecast_age_seconds") < value("slant_model_age_seconds")

    patient.step()
    assert stack.models.active_version() == model.version
    eager.step()
    decision = stack.models.entry(stack.models.active_version()).decision
    assert (decision.trigger, decision.against) == ("drift", model.version)
    history = Messages.of(*zip(*rows, strict=True))
    assert forecast(stack.models.active(), history, [0]).opinion.mean() > model.alpha.mean() + 0.1
