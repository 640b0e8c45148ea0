"""Rates with a clock, and the crowd."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import slant_core as slant
from slant_core import Messages, State, fit, forecast
from slant_core.evaluation.crowd_baselines import AVERAGE
from slant_core.features.author_weights import WeightCap
from slant_core.features.crowd import crowd_in
from slant_core.features.replay import Replay
from slant_core.history.past import Past
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.model.seasonality import FLAT, Seasonality
from slant_core.numerics.slots import Slots
from tests.support.crowds import DAY, HOUR, MONDAY, daily, flood, joined, of_users, poisson_crowd, shifted, the_fifty
from tests.support.data import community, real_set

HOURS = np.arange(24.0)


def hourly_factors(model):
    return model.adaptive.responsive.seasonality.seasonal_factor(MONDAY + HOURS * HOUR)


@pytest.fixture(scope="module")
def cyclic():
    messages = poisson_crowd(200, 20, 14, seasonal_factor=daily)
    return fit(messages), messages


def test_the_clock_and_the_slots_equal_numerical_integrals():
    seasonality = Seasonality(tuple(np.random.default_rng(0).uniform(0.1, 2, 168).tolist()), 1.0, 0.0, ((9e4, 2e5),))
    now = np.array([7e5 + 1234])
    moments = np.arange(now[0] - 4e6, now[0], 2.0) + 1
    weights = 2 * seasonality.seasonal_factor(moments) * 0.5 ** ((now - moments) / 1e5)
    assert seasonality.exposure(now, [1e5]) == pytest.approx(weights.sum())
    unwatched = (moments < 5e4) | ((moments > 9e4) & (moments < 2e5))
    assert seasonality.unwatched(now, np.array([5e4]), [1e5]) == pytest.approx(weights[unwatched].sum())
    assert seasonality.elapsed(now - 4e6, now) == pytest.approx(2 * seasonality.seasonal_factor(moments).sum())

    slots = Slots(100.0, 9000.0)
    for time in (-500.0, 100.0, 4000.0, 9000.0):
        direct = quad(
            lambda t, s=time: seasonality.seasonal_factor(t) * np.exp(-(t - s) / 2000),
            max(time, 100),
            9000,
            points=[3600, 7200],
        )
        assert slots.after(seasonality.seasonal_factor(slots.middles), 1 / 2000, np.array([time])) == pytest.approx(
            direct[0]
        )


def test_the_replayed_crowd_equals_the_stored_one():
    _, _, messages = community(users=8, days=1)
    messages = joined(messages, flood("u3", 60, messages.time[100], 600, 2.0))
    weight_cap = WeightCap(0.3, 2.0, 4.0)
    earlier = State.of(messages[:50])
    moments = messages.time[[90, 130, 170, -1]] + 1e-3
    replayed = Replay(earlier, messages[50:], weight_cap).crowd(moments, 0.1)
    for row, at in enumerate(moments):
        for one, other in zip(replayed.pick([row]), crowd_in(State.of(messages, at=at), weight_cap, 0.1), strict=True):
            assert one == pytest.approx(other, abs=1e-9)


@pytest.mark.slow
def test_a_daily_cycle_is_learnt_and_none_is_invented(cyclic):
    assert hourly_factors(cyclic[0]) == pytest.approx(1.8 * daily(HOURS + 0.5), abs=0.08)
    for seed in range(3):
        assert fit(poisson_crowd(100, 5, 22, seed)).adaptive.responsive.seasonality.profile == FLAT


def test_a_weekly_cycle_is_learnt():
    messages = poisson_crowd(
        100, 10, 35, seasonal_factor=lambda hours: daily(hours) * np.where(hours // 24 % 7 > 4, 0.3, 1)
    )
    friday_noon = MONDAY + 32.5 * DAY
    volume = forecast(fit(messages), messages, [0, DAY, 3 * DAY], at=friday_noon).crowd.volume
    assert volume / volume[0] == pytest.approx([1, 0.3, 1], abs=0.15)


def test_a_cycle_outlasts_a_short_window(cyclic):
    _, messages = cyclic
    start = messages.time[-1] - 6 * HOUR
    older = messages.before(start)
    after_past = fit(messages[len(older) :], past=Past.of(older, DEFAULT_HALF_LIVES))
    for model in (after_past, fit(messages, start=start)):
        assert hourly_factors(model) == pytest.approx(1.8 * daily(HOURS + 0.5), abs=0.08)
        volume = forecast(model, messages, [3 * HOUR, 15 * HOUR]).crowd.volume
        assert volume == pytest.approx(4000 / 24 * daily(np.array([3.5, 15.5])), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("move", [-1, 1])
def test_a_cycle_moves_with_a_change_to_summer_time(move):
    def office(hours):
        return np.where((hours % 24 >= 8) & (hours % 24 < 17), 1, 0.1)

    messages = poisson_crowd(100, 15, 31, seasonal_factor=lambda hours: office(hours - move * (hours >= 28 * 24)))
    truth = office(HOURS - move)
    assert hourly_factors(fit(messages)) == pytest.approx(truth / truth.mean(), abs=0.3)


def test_a_user_who_falls_silent_fades_and_the_others_do_not():
    before, after = the_fifty(0, 72), the_fifty(72, 21 * 24)
    result = forecast(fit(before), joined(before, after[after.author > 0]), [0, DAY])
    silent, active = of_users(result, ["u00", "u01"], "intensity").T * HOUR
    assert silent.max() < 0.1 and active == pytest.approx(1, abs=0.15)


def test_first_time_authors_count_in_the_volume_and_the_mood():
    regulars = the_fifty(0, 96)
    visitors = the_fifty(0, 96, seed=1, opinions=np.full(50, 0.8))
    messages = joined(regulars, Messages.of(range(len(visitors)), visitors.time, visitors.sentiment))
    crowd = forecast(fit(messages), messages, [0, DAY], crowd_window=1800).crowd
    assert crowd.window == 1800
    assert crowd.volume == pytest.approx(50, rel=0.1) and crowd.mood == pytest.approx(0.4, abs=0.05)


def test_mood_is_weighted_by_who_is_expected_to_post():
    talkers = the_fifty(0, 96, opinions=np.full(50, 0.5))
    names = [f"quiet{number}" for number in range(500)]
    messages = joined(talkers, Messages.of(names, MONDAY + np.linspace(0, 96 * HOUR, 500), np.full(500, -0.5)))
    result = forecast(fit(messages), messages, [0, 6 * HOUR])
    assert result.opinion.mean() < 0.1 and result.crowd.mood == pytest.approx(0.4, abs=0.06)


def test_mood_follows_a_lasting_shift():
    messages = shifted(poisson_crowd(400, 4, 11), MONDAY + 10 * DAY, -0.5)
    model = fit(messages.before(MONDAY + 10 * DAY))
    before, after = (forecast(model, messages, [0, 6 * HOUR], at=MONDAY + day * DAY).crowd.mood for day in (9.9, 10.25))
    assert (after - before < -0.3).all()


def test_simulation_the_likelihood_and_the_forecast_share_their_rates(cyclic):
    model, messages = cyclic
    sampled = slant.forecast_by_simulation(model, messages, [0, 15 * HOUR], runs=10, seed=0)
    analytic = forecast(model, messages, [0, 15 * HOUR])
    assert sampled.intensity[0] == pytest.approx(analytic.intensity[0], rel=1e-9)
    assert sampled.intensity[1].sum() == pytest.approx(analytic.intensity[1].sum(), rel=0.1)

    drawn = slant.simulate(model, 4 * DAY, seed=0, start=messages)
    by_hour = np.bincount((drawn.time // HOUR % 24).astype(int)) / len(drawn) * 24
    assert by_hour == pytest.approx(hourly_factors(model), abs=0.2)
    whole = joined(messages, drawn)
    test = slant.goodness_of_fit(model, whole, drawn.time[0])
    assert test.p_value > 0.01 and test.expected_messages == pytest.approx(len(drawn), rel=0.04)

    last = whole.time[-1]
    rate = forecast(model, whole[:-1], [0], at=last).intensity[0]
    likelihood = slant.log_likelihood(model, whole, last - 0.01).times
    assert likelihood == pytest.approx(np.log(rate[whole.author[-1]]) - 0.01 * rate.sum(), abs=1e-5)


@pytest.mark.slow
def test_bands_cover_and_the_cycle_beats_a_moving_average(cyclic):
    crowd = slant.evaluate(cyclic[1], horizons=[0], holdout=0.4, quick=True).crowd
    assert [result.horizon for result in crowd.results] == [0, 6 * HOUR, DAY]
    for result in crowd.results:
        assert 0.84 < result.volume.coverage < 0.96 and 0.84 < result.mood.coverage < 0.96
    assert crowd.results[1].volume.losses["adaptive"].value < 0.3 * crowd.results[1].volume.losses[AVERAGE].value


def by_day(messages):
    return replace(messages, time=messages.time // DAY * DAY)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("messages", "window"),
    [
        (poisson_crowd(200, 5, 4.3, seasonal_factor=daily), HOUR),
        (by_day(poisson_crowd(30, 2, 400)), DAY),
        (poisson_crowd(100, 5, 30), HOUR),
        (poisson_crowd(2000, 50, 0.2), 60),
    ],
    ids=["three days", "daily timestamps", "no cycle", "hours"],
)
def test_on_awkward_streams_it_is_finite_and_no_worse_than_a_moving_average(messages, window):
    crowd = slant.evaluate(messages, horizons=[0], holdout=0.3, quick=True).crowd
    assert crowd.window == window
    for measure in ("volume", "mood"):
        losses = [getattr(result, measure).losses for result in crowd.results]
        assert sum(each["adaptive"].value for each in losses) < 1.05 * sum(each[AVERAGE].value for each in losses)


@pytest.mark.parametrize("kind", [None, "paper", "adaptive"])
@pytest.mark.parametrize("count", [2, 30, 600])
def test_every_kind_of_model_has_a_crowd_inside_its_bands(kind, count):
    messages = the_fifty(0, 12)[:count]
    crowd = forecast(kind and fit(messages, kind=kind), messages, [0, DAY, 1e9]).crowd
    assert (crowd.volume_low >= 0).all() and (crowd.volume_low <= crowd.volume).all()
    assert (crowd.volume <= crowd.volume_high).all() and np.isfinite(crowd.volume_high).all()
    assert (crowd.mood_low <= crowd.mood).all() and (crowd.mood <= crowd.mood_high).all()
    assert count < 600 or crowd.volume == pytest.approx(50, rel=0.15)


@pytest.mark.slow
@pytest.mark.long
def test_on_real_streams_volume_beats_the_seasonal_baseline_and_counts_a_decaying_count():
    ratios = []
    for name in ("reddit", "stocks", "movies"):
        crowd = slant.evaluate(*real_set(name), horizons=[0], holdout=0.3, quick=True).crowd
        losses = [result.volume.losses for result in crowd.results]
        ratios += [each["adaptive"].value / each["seasonal baseline"].value for each in losses]
        assert crowd.users.losses["adaptive"].value < crowd.users.losses[AVERAGE].value, name
    assert max(ratios) <= 1.10 and np.exp(np.log(ratios).mean()) <= 0.97
