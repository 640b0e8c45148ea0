"""The adaptive model while something happens: shifts, floods, surges and silences."""

from dataclasses import replace

import numpy as np
import pytest

import slant_core as slant
from slant_core import Messages, State, fit, forecast
from slant_core.features.author_weights import WeightCap
from slant_core.features.dated_graph import DatedGraph
from slant_core.features.inputs import inputs_in
from slant_core.features.replay import Replay
from slant_core.forecasting.learning import learn
from slant_core.forecasting.online import OnlineState
from tests.support.backtests import expected_of
from tests.support.crowds import (
    DAY,
    HOUR,
    MONDAY,
    NAMES,
    OPINIONS,
    flood,
    joined,
    of_users,
    poisson_crowd,
    shifted,
    the_fifty,
)
from tests.support.data import community

AHEAD = [0, HOUR, 6 * HOUR, DAY]
TURN = MONDAY + 20 * DAY


@pytest.fixture(scope="module")
def calm():
    messages = poisson_crowd(400, 4, 23)
    return fit(messages.before(TURN)), messages


def followed(calm, amount, at, until=np.inf):
    """By horizon, the share of a shift that the mean forecast has made."""
    model, messages = calm
    moved, unmoved = (
        forecast(model, each, AHEAD, at=at) for each in (shifted(messages, TURN, amount, until), messages)
    )
    return (moved.opinion - unmoved.opinion).mean(axis=1) / amount


@pytest.mark.parametrize("amount", [-0.5, 0.5, -3])
def test_a_shift_is_followed_within_200_messages_also_beyond_the_range_seen(calm, amount):
    times = calm[1].time
    assert followed(calm, amount, times[np.searchsorted(times, TURN) + 200])[0] == pytest.approx(1, abs=0.15)


def test_a_shift_that_has_lasted_is_carried_into_the_horizons(calm):
    assert (followed(calm, -0.5, TURN + 6 * HOUR)[:3] > 0.7).all()
    assert followed(calm, -0.5, TURN + 2.9 * DAY) == pytest.approx(1, abs=0.15)


def test_a_blip_is_not_carried_far_and_fades(calm):
    during = followed(calm, -0.8, TURN + HOUR / 2)
    assert during[0] > 0.6 and during[2] < 0.25 and during[3] < 0.1
    assert np.abs(followed(calm, -0.8, TURN + 2 * HOUR, until=TURN + HOUR / 2)).max() < 0.15


@pytest.mark.parametrize("factor", [0.3, 1, 3])
def test_the_band_keeps_its_coverage_when_the_noise_changes(factor):
    before, after = the_fifty(0, 48), the_fifty(48, 60, noise=0.2 * factor)
    expected = expected_of(fit(before), joined(before, after), len(before) + 1000)
    observed = after.sentiment[1000:]
    assert 0.87 < np.mean((expected.low <= observed) & (observed <= expected.high)) < 0.93


def test_learning_in_one_go_or_in_parts_is_the_same(calm):
    model, messages = calm
    messages = shifted(messages, TURN, -0.5).before(TURN + DAY)
    empty = State.empty(messages.users, model.half_lives)
    whole = learn(model, OnlineState.of(model), empty, messages)
    parts = learn(model, OnlineState.of(model), empty, early := messages.before(TURN + HOUR))
    parts = learn(model, parts, State.of(early), messages[len(early) :])
    assert whole.general.adjustment().shift[0, 0] < -0.1 and model.adaptive.learnt.time < TURN
    for one, other in zip(whole.general, parts.general, strict=True):
        assert one == pytest.approx(other, rel=1e-6, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("count", [1500, 20_000])
def test_one_account_that_floods_moves_nobody_else(refit, count):
    before = the_fifty(0, 48)
    follows = slant.Follows.of(NAMES[:25] * 2, ["bot"] * 25 + NAMES[25:])
    messages = joined(before, flood("bot", count, MONDAY + 47 * HOUR, HOUR, 0.9))
    result = forecast(fit(messages if refit else before, follows), messages, AHEAD)
    assert of_users(result, NAMES) == pytest.approx(np.tile(OPINIONS, (4, 1)), abs=0.1)
    assert of_users(result, NAMES, "intensity") * HOUR == pytest.approx(1, abs=0.25)
    assert np.abs(result.crowd.mood).max() < 0.1
    assert of_users(result, ["bot"])[0] > 0.6


def test_a_flood_that_follows_a_large_tie_does_not_linger_until_the_next():
    messages = poisson_crowd(400, 40, 1)
    messages = replace(messages, time=messages.time // HOUR * HOUR)
    model = fit(messages)
    at = messages.time[-1] + HOUR - 1
    flooded = joined(messages, flood("bot", 20_000, messages.time[-1], HOUR - 1, 3.0))
    calm, hit = (of_users(forecast(model, each, [0], at=at), messages.users) for each in (messages, flooded))
    assert np.abs(hit - calm).max() < 0.03


def test_replayed_and_stored_voices_equal_direct_sums():
    follows, _, messages = community(users=8, days=1)
    users = follows.users
    graph = follows.matrix(users)
    loudest = users[graph.sum(axis=0).argmax()]
    messages = joined(messages, flood(loudest, 60, messages.time[100], 600, 2.0))
    lives = (600.0, 9e4)
    weight_cap = WeightCap(0.3, 2.0, 4.0)
    moments = messages.time[[90, 130, 150, 170, -1]] + 1e-3
    swept = Replay(State.empty(users, lives), messages, weight_cap)
    weighted_total = 0
    for at in moments:
        past = messages.before(at)
        fades = np.array([*(0.5 ** ((at - past.time) / life) for life in lives), np.ones(len(past))])
        own = np.einsum("pm,lm,mu->upl", [past.sentiment, np.ones(len(past))], fades, np.eye(8)[past.author])
        counts = own[:, 1]
        author_weight = (
            np.minimum(((2 + 0.3 * (counts.sum(axis=0) - counts)) / np.maximum(counts, 1e-99)).min(axis=1), 1) ** 2
        )
        inputs = own * author_weight[:, None, None]
        followees = np.tensordot(graph.toarray(), inputs / np.maximum(counts / 4, 1)[:, None], 1)
        direct = np.stack([own, followees, np.broadcast_to(inputs.sum(axis=0), own.shape)], axis=1)
        assert swept.inputs(DatedGraph.always(graph, 8), np.arange(8), np.full(8, at)).traces == pytest.approx(
            direct, abs=1e-9
        )
        assert inputs_in(State.of(past, lives, at), graph, weight_cap)(slice(0, 8)).traces == pytest.approx(
            direct, abs=1e-9
        )
        weighted_total += author_weight.min() < 0.1
    assert weighted_total >= 2


@pytest.mark.slow
def test_more_messages_of_the_same_kind_do_not_move_opinions():
    follows = slant.follower_graph(300, seed=0)
    messages = slant.simulate(slant.random_model(follows, seed=0), 14 * DAY, seed=0, start=MONDAY)
    model = fit(messages, follows)
    random = np.random.default_rng(0)
    drawn = messages[random.integers(len(messages), size=30 * len(messages) // (14 * 24))]
    surge = replace(drawn, time=messages.time[-1] + random.uniform(0, HOUR, len(drawn)))
    moved = forecast(model, joined(messages, surge), AHEAD).opinion - forecast(model, messages, AHEAD).opinion
    assert model.A.nnz and np.sqrt((moved**2).mean(axis=1)).max() < 0.1


@pytest.mark.parametrize("refit", [False, True])
def test_rates_return_to_normal_after_a_burst(refit):
    before = the_fifty(0, 48)
    burst = joined(before, the_fifty(48, 2, rate=10))
    model = fit(burst if refit else before)
    during = forecast(model, burst, AHEAD)
    assert during.intensity[0].mean() * HOUR > 4
    assert during.intensity[3] * HOUR == pytest.approx(1, abs=0.35)
    after = forecast(model, joined(burst, the_fifty(50, 12)), AHEAD)
    assert after.intensity * HOUR == pytest.approx(1, abs=0.35)
    assert after.crowd.volume == pytest.approx(50, rel=0.5)  # the mean so far, with the burst, is 65


@pytest.mark.slow
@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("time", [1.4e9, 0.0, -62135596800.0])
def test_one_misdated_post_distorts_no_rate(time, refit):
    clean = the_fifty(0, 48)
    messages = joined(clean, Messages.of(["u07"], [time], [0.1]))
    model = fit(messages if refit else clean)
    result = forecast(model, messages, AHEAD)
    assert result.intensity == pytest.approx(forecast(fit(clean), clean, AHEAD).intensity, rel=0.02)
    assert result.crowd.volume == pytest.approx(50, rel=0.1)
    prior = forecast(None, messages, [0])
    assert prior.intensity * HOUR == pytest.approx(1, abs=0.25)
    assert prior.crowd.volume == pytest.approx(50, rel=0.25)


@pytest.mark.parametrize("refit", [False, True])
def test_three_silent_weeks_distort_no_rate(refit):
    before = the_fifty(0, 48)
    assert forecast(None, before, [0], at=MONDAY + 23 * DAY).intensity * HOUR == pytest.approx(1, abs=0.25)
    messages = joined(before, the_fifty(23 * 24, 48))
    result = forecast(fit(messages if refit else before), messages, AHEAD)
    assert result.intensity * HOUR == pytest.approx(1, abs=0.15)
    assert result.crowd.volume == pytest.approx(50, rel=0.15)
    assert forecast(None, messages, [0]).intensity * HOUR == pytest.approx(1, abs=0.35)


def test_the_odds_of_each_sign_allow_for_zeros():
    messages = the_fifty(0, 200)
    random = np.random.default_rng(0)
    messages = replace(messages, sentiment=np.sign(messages.sentiment) * (random.random(len(messages)) < 0.5))
    expected = expected_of(fit(messages[:7000]), messages, 7000)
    observed = messages.sentiment[7000:]
    for half in (messages.author[7000:] < 15, messages.author[7000:] >= 35):
        assert expected.p_positive[half].mean() == pytest.approx(np.mean(observed[half] > 0), abs=0.06)
        assert expected.p_negative[half].mean() == pytest.approx(np.mean(observed[half] < 0), abs=0.06)
    assert (expected.p_positive + expected.p_negative <= 1).all()


def test_without_zeros_the_two_odds_add_up(calm):
    result = forecast(*calm, AHEAD)
    assert result.p_positive + result.p_negative == pytest.approx(1)


def test_a_forecast_from_a_later_time_equals_that_of_the_state_then(calm):
    model, messages = calm
    known = messages.before(TURN)
    later = forecast(model, known, AHEAD, at=TURN + DAY)
    assert later.time == TURN + DAY
    assert later.intensity == pytest.approx(forecast(model, State.of(known), AHEAD, at=TURN + DAY).intensity)
    with pytest.raises(slant.InputError, match="cannot be taken"):
        forecast(model, State.of(known), AHEAD, at=TURN - DAY)
