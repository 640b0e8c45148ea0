import numpy as np
import pytest

from slant_core import Messages, State
from streamer.roles.scoring import WINDOW_MESSAGES, Scorer


def state(times, at):
    return State.of(Messages.from_codes(["a"], [0] * len(times), times, np.zeros(len(times))), [60], at)


def test_a_message_meets_the_forecast_made_about_a_horizon_before_it():
    """Each forecast is its own time, so the bias reveals which one was used."""
    horizon, scorer = 1200, Scorer({"h": 1200})
    for now in range(0, 5001, 5):
        scored = scorer.score(state([5000], now))
        scorer.remember(now, np.array([[now, now]]))
    assert scored == {"h": 1}
    assert 5000 - scorer.horizons["h"].recent().bias == pytest.approx(horizon, abs=horizon / 20)
    assert len(scorer.horizons["h"]._promises) <= 20


@pytest.mark.parametrize("time", [50, 100, 101, 100 + 1700, 100 + 5500])
def test_messages_that_no_forecast_was_aimed_at_are_not_scored(time):
    scorer = Scorer({"1h": 3600})
    scorer.score(state([100], 100))
    scorer.remember(100, np.ones((1, 2)))
    assert scorer.score(state([100, time], max(time, 100))) == {"1h": 0}
    assert scorer.horizons["1h"].recent() is None


def test_horizon_zero_is_scored_against_the_round_before():
    scorer = Scorer({"0s": 0})
    for now in (10, 20):
        scorer.score(state([], now))
        scorer.remember(now, np.array([[now, now]]))
    scorer.score(state([25], 30))
    assert scorer.horizons["0s"].recent().bias == 20


def test_old_errors_leave_the_window():
    scorer, times = Scorer({"0s": 0}), []
    for now, promised in enumerate([9, 1, 1]):
        scorer.remember(now, np.array([[promised, promised]]))
        times += [now + 0.5] * (WINDOW_MESSAGES // 2)
        scorer.score(state(times, now + 1))
    assert scorer.horizons["0s"].recent() == (WINDOW_MESSAGES, 1, 1, 1)
