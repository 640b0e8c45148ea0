import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from slant_core import Messages, State
from slant_core.watching.arrivals import Arrivals
from slant_core.watching.recent import WINDOW_MESSAGES
from slant_core.watching.watcher import Watcher
from streamer.watch.metrics import WatchMetrics
from tests.support.models import paper_model

MODELS = [None, *(paper_model(5).without([f"u{number}" for number in range(size, 5)]) for size in range(1, 5))]


def as_messages(rows, users):
    return Messages.of(*(zip(*rows, strict=True) if rows else ([], [], []))).among(users)


class Rounds:
    """A watcher of one horizon, to which a test publishes what it likes."""

    def __init__(self, horizon, users="a", fewest=1):
        self.metrics, self.users, self.rows = WatchMetrics(CollectorRegistry()), list(users), []
        self.watcher = Watcher({"h": horizon}, None)
        self.fewest = fewest

    def publish(self, at, promised=0, arrived=(), intensity=0, modelled=None, current=True):
        self.rows += arrived
        state = State.of(as_messages(self.rows, self.users), [60], at)
        self.watcher.use(MODELS[len(self.users) if modelled is None else modelled])
        observed = self.watcher.observe(state, Arrivals.of_all(as_messages(arrived, self.users)), current)
        self.metrics.show(self.watcher, observed, self.fewest)
        self.watcher.remember(state, np.broadcast_to(promised, (2, len(self.users) + 1)), np.full(2, intensity))

    def __getitem__(self, name):
        value = self.metrics.registry.get_sample_value
        return value(f"slant_{name}", {"horizon": "h"} if name.startswith("forecast") else {})


def test_a_message_meets_the_forecast_made_about_a_horizon_before_it():
    """Each forecast is its own time, so the bias reveals which one was used."""
    rounds = Rounds(1200)
    for now in range(0, 5001, 5):
        rounds.publish(now, now, [("a", 5000, 0)] * (now == 5000))
    assert rounds["forecast_scored_messages_total"] == 1
    assert 5000 - rounds["forecast_bias"] == pytest.approx(1200, abs=60)
    assert len(rounds.watcher.board.scorers["h"].promises) <= 20


@pytest.mark.parametrize("time", [50, 100, 101, 100 + 1700, 100 + 5500])
def test_messages_that_no_forecast_was_aimed_at_are_not_scored(time):
    rounds = Rounds(3600)
    rounds.publish(100, 1, [("a", 100, 0)])
    rounds.publish(max(time, 100), 1, [("a", time, 0)])
    assert (rounds["forecast_scored_messages_total"], rounds["forecast_mse"]) == (0, None)


@pytest.mark.parametrize(("written", "bias"), [(25, 20), (17, 20), (-5000, None)])
def test_horizon_zero_is_scored_against_the_round_before_also_after_a_slow_delivery(written, bias):
    rounds = Rounds(0)
    for now in (10, 20):
        rounds.publish(now, now)
    rounds.publish(30, 30, [("a", written, 0)])
    assert rounds["forecast_bias"] == bias


def test_old_errors_leave_the_window():
    rounds = Rounds(0)
    for now, promised in enumerate([9, 1, 1, 1]):
        rounds.publish(now, promised, [("a", now - 0.5, 0)] * (WINDOW_MESSAGES // 2))
    assert rounds.watcher.scores(1)["h"][:4] == (WINDOW_MESSAGES, 1, 1, 1)


def test_with_too_few_messages_a_metric_is_absent():
    rounds = Rounds(0, fewest=30)
    names = ["forecast_mse", "forecast_bias", "forecast_failure_ratio", "forecast_skill", "unknown_author_ratio"]
    for now in range(31):
        assert [rounds[name] for name in (*names, "drift_score")] == [None] * 6
        rounds.publish(now, 0, [("a", now, now % 3)], intensity=1)
    assert None not in [rounds[name] for name in (*names, "forecast_volume_ratio")]
    assert rounds["drift_score"] is None  # it takes longer to learn the usual error


def test_volume_is_observed_over_predicted_and_falls_on_a_silent_topic():
    rounds = Rounds(0, "ab")
    rounds.publish(0, intensity=2)
    rounds.publish(100, arrived=[("a", 50, 0)] * 225 + [("b", 60, 0)] * 75, intensity=2, modelled=1)
    assert (rounds["forecast_volume_ratio"], rounds["unknown_author_ratio"]) == (1.5, 0.25)
    rounds.publish(100 + WINDOW_MESSAGES)
    assert rounds["forecast_volume_ratio"] == 0


def test_skill_is_against_the_moving_average_that_suits_the_stream():
    """The opinion flips every 100 messages, so the lifetime mean knows nothing and a short memory nearly all."""
    rounds, errors, noise = Rounds(0), [], np.random.default_rng(0).normal(0, 0.1, 600)
    truth = np.where(np.arange(601) // 100 % 2, 1.0, -1.0)
    for step in range(600):
        rounds.publish(600 * step, truth[step + 1], [("a", 600 * step, truth[step] + noise[step])])
        errors.append(truth[step] + noise[step])
    baseline_mse = rounds["forecast_mse"] / (1 - rounds["forecast_skill"])
    assert rounds["forecast_mse"] == pytest.approx(np.mean(noise[1:] ** 2), rel=1e-5)
    assert np.mean(np.diff(errors) ** 2) < baseline_mse < 2 * np.mean(np.diff(errors) ** 2) < np.var(errors) / 5


def test_scores_follow_users_who_are_renumbered_or_removed():
    rounds = Rounds(0, "abc")
    rounds.publish(0, np.array([1, 2, 3, 9]), [("a", 0, 0), ("c", 0, 5)])
    rounds.users = ["new", "c", "b"]
    rounds.watcher.renumber(np.array([3, 2, 1]), rounds.users)
    rounds.publish(1, 0, [("c", 1, 0), ("new", 1, 0)])
    assert (rounds["forecast_scored_messages_total"], rounds["forecast_mse"]) == (2, (3**2 + 9**2) / 2)


@pytest.mark.parametrize(
    ("before", "after", "alarms"),
    [({}, {}, 1), ({"modelled": 0}, {}, 0), ({"current": False}, {}, 0), ({}, {"current": False}, 0)],
)
def test_neither_a_backlog_nor_the_prior_is_evidence_of_drift(before, after, alarms):
    rounds = Rounds(0)
    rounds.publish(0, 0, [("a", 0, 0)])
    rounds.publish(1, 0, [("a", 1, 1), ("a", 1, -1)] * 200, **before)
    rounds.publish(2, 0, [("a", 2, 1)] * 1000, **after)
    assert rounds["drift_alarms_total"] == alarms
