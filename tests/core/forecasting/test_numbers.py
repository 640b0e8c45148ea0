"""Served numbers could be true, and are not behind the simple rules."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import slant_core as slant
from slant_core import Messages, State, fit, forecast
from slant_core.data import Subjects
from slant_core.evaluation.baselines import moving_average
from slant_core.evaluation.task import Task
from tests.support.backtests import expected_of
from tests.support.crowds import DAY, HOUR, MONDAY, ballots, daily, joined, of_users, poisson_crowd, scandal, the_fifty

AHEAD = [0, HOUR, 6 * HOUR, DAY]
NAMES = ["apples", "pears", "plums", "figs"]
TURN = MONDAY + 8 * DAY


def on_subjects(messages, names=NAMES, seed=0, shares=None):
    chosen = np.random.default_rng(seed).choice(names, len(messages), p=shares)
    return replace(messages, subjects=Subjects.of(chosen.tolist()))


def burst(count, start, seconds, subject, sentiment, accounts=300):
    random = np.random.default_rng(count)
    users = [f"new{number}" for number in random.integers(accounts, size=count)]
    return Messages.of(users, start + random.uniform(0, seconds, count), np.resize(sentiment, count), [subject] * count)


def of_subject(result, name, value):
    return getattr(result.subjects.crowd, value)[:, result.subjects.names.index(name)]


@pytest.fixture(scope="module")
def town():
    messages = on_subjects(poisson_crowd(300, 12, 11, seasonal_factor=daily, noise=0.25))
    return fit(messages.before(TURN)), messages


def random_stream(seed):
    """Bounded scores that lean to one end, on subjects of very different sizes, of which one has a storm."""
    random = np.random.default_rng(seed)
    names = [f"brand{number}" for number in range(random.integers(2, 9))]
    messages = on_subjects(poisson_crowd(80, 4, 5, seed, daily), names, seed, random.dirichlet(np.ones(len(names))))
    scores = messages.sentiment + random.uniform(-1.2, 1.2) + random.normal(0, 0.4, 9)[messages.subjects.codes]
    scores = np.clip(np.round(scores) if seed % 2 else scores, -1, 1)
    storm = burst(
        random.integers(30, 600), MONDAY + 4.3 * DAY, HOUR, random.choice([*names, "new"]), random.choice([-1.0, 1])
    )
    return joined(replace(messages, sentiment=scores), storm)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_all_is_on_the_scale_and_the_subjects_make_up_the_crowd(seed):
    messages = random_stream(seed)
    model = fit(messages.before(MONDAY + 4 * DAY))
    for at in MONDAY + DAY * np.array([4, 4.31, 4.35, 4.5, 5, 9]):
        result = forecast(model, messages, AHEAD, at=at)
        crowd, parts, stances = result.crowd, result.subjects.crowd, result.subjects.stances
        scores = [(each.low, each.opinion, each.high) for each in (result, stances)]
        for low, value, high in scores + [(each.mood_low, each.mood, each.mood_high) for each in (crowd, parts)]:
            assert (low >= -1).all() and (low <= value).all() and (value <= high).all() and (high <= 1).all()
        assert (parts.volume_low >= 0).all() and (parts.volume_low <= parts.volume).all()
        assert (parts.volume <= parts.volume_high).all() and (parts.volume_high <= crowd.volume_high[:, None]).all()
        assert parts.volume.sum(axis=1) == pytest.approx(crowd.volume, rel=1e-9)
        assert (parts.volume * parts.mood).sum(axis=1) == pytest.approx(crowd.volume * crowd.mood, abs=1e-9)


def test_with_several_subjects_a_message_no_part_exceeds_the_whole_and_none_is_cut_to_fit(town):
    messages = town[1].before(TURN)
    both = replace(messages, subjects=Subjects.of([[*each, "fruit"] for each in messages.subjects.lists()]))
    result = forecast(town[0], both, AHEAD)
    assert (result.subjects.crowd.volume_high <= result.crowd.volume_high[:, None]).all()
    assert result.subjects.crowd.volume.sum(axis=1) == pytest.approx(2 * result.crowd.volume, rel=0.1)


@pytest.mark.slow
def test_bands_are_calibrated_near_an_end_of_the_scale():
    random = np.random.default_rng(0)
    messages = on_subjects(poisson_crowd(200, 10, 16))
    means = np.where(messages.subjects.has("figs"), 0.96, random.uniform(0.2, 0.8, 200)[messages.author])
    messages = replace(messages, sentiment=1 - 2 * random.beta(6 * means, 6 * (1 - means)))
    evaluation = slant.evaluate(messages, horizons=[0], holdout=0.4, quick=True)
    assert {each.name for each in evaluation.subjects} == set(NAMES)
    for subject in evaluation.subjects:
        assert 0.85 < subject.stances[0].coverage < 0.96, subject.name
        assert 0.84 < np.mean([each.mood.coverage for each in subject.crowd]) < 0.96, subject.name
        assert 0.84 < np.mean([each.volume.coverage for each in subject.crowd]) < 0.96, subject.name


@pytest.mark.slow
def test_a_busy_subject_has_its_own_hours_and_a_quiet_one_the_crowds():
    days = on_subjects(poisson_crowd(200, 20, 14, seasonal_factor=daily), ["news", "rare"], shares=[0.998, 0.002])
    nights = on_subjects(poisson_crowd(50, 20, 14, 1, lambda hours: daily(hours + 12)), ["owls"])
    messages = joined(days, nights)
    result = forecast(fit(messages), messages, [2.5 * HOUR, 14.5 * HOUR], at=MONDAY + 14 * DAY)
    assert of_subject(result, "owls", "volume") == pytest.approx(1000 / 24 * daily(np.array([15, 3])), rel=0.25)
    night, day = of_subject(result, "rare", "volume")
    assert day > 2 * night


@pytest.mark.slow
def test_with_a_time_zone_the_cycle_moves_on_the_first_morning():
    change = datetime(2024, 3, 31, 1, tzinfo=UTC).timestamp()
    local = poisson_crowd(
        100, 40, 15, seasonal_factor=lambda hours: np.where((hours % 24 >= 8) & (hours % 24 < 17), 1, 0.1)
    )
    times = local.time - MONDAY + change // DAY * DAY - 13 * DAY - HOUR
    messages = Messages.from_codes(local.users, local.author, times - HOUR * (times >= change), local.sentiment)
    volumes = {}
    for zone in (None, "Europe/Paris"):
        model = fit(messages.before(change), timezone=zone)
        volumes[zone] = forecast(model, messages, [0, 9 * HOUR], at=change + 5 * HOUR).crowd.volume * 24 / 4000
    assert volumes["Europe/Paris"] == pytest.approx([1, 0.1], rel=0.2)
    assert volumes[None] == pytest.approx([0.1, 1], rel=0.2)


def test_an_unknown_time_zone_is_named():
    with pytest.raises(slant.InputError, match="'Mars/Olympus' is no known time zone"):
        fit(the_fifty(0, 2), timezone="Mars/Olympus")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 11, 12])
def test_many_votes_at_one_time_are_not_a_shift(seed):
    messages = ballots(seed)
    first = len(messages.before(messages.time[7 * len(messages) // 10]))
    ours = expected_of(fit(messages[:first]), messages, first).mean
    average = moving_average(Task(messages, None, first, 0, 0.3))
    assert np.mean((ours - messages.sentiment[first:]) ** 2) <= 1.01 * np.mean(
        (average - messages.sentiment[first:]) ** 2
    )


def test_users_who_swap_sides_are_followed_within_a_few_posts():
    sides = np.resize([0.5, -0.5], 50)
    before, after = the_fifty(0, 100, opinions=sides), the_fifty(100, 5, opinions=-sides)
    result = forecast(fit(before), joined(before, after), [0, HOUR])
    assert (result.opinion / -sides).mean(axis=1).min() > 0.6


@pytest.mark.slow
def test_regulars_keep_their_rate_among_authors_who_post_once():
    regulars = poisson_crowd(60, 4, 20)
    random = np.random.default_rng(0)
    once = Messages.of(range(120_000), MONDAY + random.uniform(0, 20 * DAY, 120_000), random.normal(0, 0.3, 120_000))
    messages = joined(regulars, once)
    result = forecast(fit(messages), messages, AHEAD)
    ratios = of_users(result, regulars.users, "intensity") * DAY / 4
    assert ((ratios > 0.7) & (ratios < 1.4)).mean() > 0.95 and ratios.mean(axis=1) == pytest.approx(1, abs=0.1)
    assert (result.intensity.sum(axis=1) * DAY < 1.2 * 240).all()


def test_the_likelihood_simulation_and_the_forecast_discount_first_messages_alike():
    regulars = poisson_crowd(20, 8, 5)
    once = Messages.of(range(1500), MONDAY + np.linspace(0, 4.9 * DAY, 1500), np.zeros(1500))
    messages = joined(regulars, once)
    model = fit(messages)
    assert model.adaptive.tuning.discount.share > 0.9
    last = messages.time[-1]
    rates = forecast(model, messages[:-1], [0], at=last).intensity[0]
    assert slant.log_likelihood(model, messages, last - 0.01).times == pytest.approx(
        np.log(rates[messages.author[-1]]) - 0.01 * rates.sum(), abs=1e-5
    )
    drawn = slant.simulate(model, 2 * DAY, seed=0, start=messages)
    test = slant.goodness_of_fit(model, joined(messages, drawn), drawn.time[0])
    assert test.expected_messages == pytest.approx(len(drawn), rel=0.15)


def test_a_post_from_years_ago_leaves_a_young_streams_prior_rate():
    young = the_fifty(0, 12)[:600]
    misdated = joined(young, Messages.of(["u07"], [1.3e9], [0.0]))
    assert State.of(misdated).population().rate == pytest.approx(State.of(young).population().rate, rel=0.05)


def test_bots_on_one_subject_leave_the_others_bands_alone(town):
    model, calm = town
    calm = calm.before(TURN + 16 * HOUR)
    messages = joined(calm, burst(6000, TURN + 12 * HOUR, 4 * HOUR, "figs", 0.9))
    first = len(messages.before(TURN + 13 * HOUR))
    expected = expected_of(model, messages, first)
    others = ~messages[first:].subjects.has("figs")
    inside = (expected.low <= messages.sentiment[first:]) & (messages.sentiment[first:] <= expected.high)
    assert 0.85 < inside[others].mean() < 0.95
    for at in TURN + HOUR * np.array([12.2, 14, 16]):
        usual, stormy = (forecast(model, each, AHEAD[:3], at=at) for each in (calm, messages))
        for value in ("volume", "volume_low", "volume_high"):
            assert of_subject(stormy, "pears", value) == pytest.approx(
                of_subject(usual, "pears", value), rel=0.1, abs=1
            )
        width = of_subject(usual, "pears", "mood_high") - of_subject(usual, "pears", "mood_low")
        for value in ("mood", "mood_low", "mood_high"):
            assert (abs(of_subject(stormy, "pears", value) - of_subject(usual, "pears", value)) < width / 4).all()


def test_after_a_lasting_shift_the_moods_settle_without_overshooting(town):
    model, calm = town
    start = TURN + 10 * HOUR
    messages = scandal(calm, "figs", start, -0.6)
    moves = []
    for at in start + HOUR * np.array([3, 4, 6, 9, 12, 18, 24, 30, 40, 50, 60]):
        usual, hit = (forecast(model, each, [0], at=at) for each in (calm, messages))
        own = of_subject(hit, "figs", "mood") - of_subject(usual, "figs", "mood")
        moves.append([own.item() / -0.6, (hit.crowd.mood - usual.crowd.mood).item() / -0.15])
    own, whole = np.transpose(moves)
    assert own.min() > 0.7 and own.max() < 1.2 and whole.max() < 1.3, np.round([own, whole], 2)


@pytest.mark.parametrize("times", [5, 50])
def test_after_a_burst_the_volume_comes_down(town, times):
    model, calm = town
    end = TURN + 13 * HOUR
    messages = joined(calm, burst(140 * times, end - HOUR, HOUR, "figs", [-0.2, 0.2], 5000))
    for hours in (0, 0.5, 1, 2, 4, 8):
        usual, after = (forecast(model, each, [0, 6 * HOUR], at=end + hours * HOUR) for each in (calm, messages))
        assert (after.crowd.volume_low < usual.crowd.volume).all()
        assert of_subject(after, "figs", "volume_low")[0] < of_subject(usual, "figs", "volume")[0]
        if hours >= 1:
            assert after.crowd.volume == pytest.approx(usual.crowd.volume, rel=0.35), hours


def test_a_burst_on_a_new_subject_takes_no_volume_from_the_others(town):
    model, calm = town
    start = TURN + 4.7 * HOUR
    messages = joined(calm, burst(60, start, HOUR / 4, "comet", -0.9))
    for at in start + HOUR * np.array([0.3, 1.3, 3.3]):
        usual, after = (forecast(model, each, AHEAD, at=at) for each in (calm, messages))
        assert of_subject(after, "pears", "volume") == pytest.approx(of_subject(usual, "pears", "volume"), rel=0.2)
