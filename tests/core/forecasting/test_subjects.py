"""Opinions on subjects."""

from dataclasses import replace

import numpy as np
import pytest

import slant_core as slant
from slant_core import Messages, State, fit, forecast
from slant_core.data import Subjects
from slant_core.features.author_weights import WeightCap
from slant_core.features.subject_replay import SubjectReplay
from slant_core.features.subjects import subjects_in
from slant_core.history.past import Past
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.history.state import faded
from tests.support.backtests import expected_of
from tests.support.crowds import DAY, HOUR, MONDAY, TOPICS, joined, on_topics, scandal, shifted
from tests.support.data import real_set

TURN = MONDAY + 10 * DAY
MESSAGES = on_topics(12)
KNOWN = MESSAGES.before(TURN)


@pytest.fixture(scope="module")
def model():
    return fit(KNOWN)


def by_subject(result, values):
    return dict(zip(result.subjects.names, np.transpose(values), strict=True))


def stances_by_subject(result):
    """The mean, by horizon."""
    subjects = result.subjects
    return {
        name: subjects.stances.opinion[:, subjects.about == code].mean(axis=1)
        for code, name in enumerate(subjects.names)
    }


def test_messages_keep_their_subjects_through_sorting_and_picking():
    messages = Messages.of("abcd", [4, 3, 2, 1], [0, 0, 0, 0], ["x", None, [7, "x", "x"], float("nan")])
    assert messages.subjects.lists() == [[], ["7", "x"], [], ["x"]]
    assert messages.among(["a", "c"]).subjects.lists() == [["7", "x"], ["x"]]
    with pytest.raises(slant.InputError, match="subjects are given for 1"):
        Messages.of("ab", [1, 2], [0, 0], ["x"])


def test_replayed_and_stored_subjects_equal_direct_sums():
    messages = on_topics(3, users=6, per_day=15)
    lives = (3600.0, 9e4)
    later = messages[40:]
    targets = later[[30, 100, 200]]
    inputs = SubjectReplay(State.of(messages[:40], lives), later, later.subjects, WeightCap(), 0.1).inputs(
        targets, targets.subjects, 0
    )
    assert len(inputs.pair) >= 2
    for entry, row in enumerate(targets.subjects.message):
        at = targets.time[row]
        name = messages.subjects.names[targets.subjects.codes[entry]]
        past = messages.before(at)
        fades = np.array([*(0.5 ** ((at - past.time) / life) for life in lives), np.ones(len(past))])
        marks = np.array([past.sentiment, np.ones(len(past))]) * past.subjects.has(name)
        pairs = np.einsum("pm,lm,mu->upl", marks, fades, np.eye(6)[past.author])
        part = 3 / np.maximum(pairs[:, 1, -1], 3)
        leanings = np.bincount(past.author, past.sentiment - 0.1) / (np.bincount(past.author) + 3)
        direct = (np.tensordot(part, pairs, 1), part * pairs[:, 1, -1] @ leanings)

        state = State.of(past, lives, at)
        stored = subjects_in(state, state.pairs, faded(state.pairs.records, lives, at), 0.1)
        assert inputs.pair[entry] == pytest.approx(pairs[targets.author[row]])
        for found in (inputs.subject.pick(entry), stored.pick(state.pairs.subjects.index(name))):
            assert found.traces == pytest.approx(direct[0]) and found.leanings == pytest.approx(direct[1])


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [0, 2 * HOUR])
def test_what_is_evaluated_is_what_is_forecast(model, horizon):
    messages = scandal(MESSAGES, "figs", TURN, -0.6)[: len(KNOWN) + 400]
    first = len(messages) - 10
    expected = expected_of(model, messages, first, horizon)
    for index, about in enumerate(messages[first:].subjects.lists()):
        user = messages.users[messages.author[first + index]]
        origin = messages.time[first + index] - horizon
        result = forecast(model, messages.before(origin), [horizon], at=origin)
        subjects = result.subjects
        general = result.opinion[0, result.users.index(user)]
        stances = {
            subjects.names[code]: opinion
            for author, code, opinion in zip(
                subjects.stances.users, subjects.about, subjects.stances.opinion[0], strict=True
            )
            if author == user
        }
        direct = [stances.get(name, general + subjects.offset[0, subjects.names.index(name)]) for name in about]
        assert expected.mean[index] == pytest.approx(np.mean(direct or [general]), abs=1e-7)


@pytest.mark.slow
def test_it_beats_itself_without_subjects_and_each_moving_average():
    (result,) = slant.evaluate(MESSAGES, horizons=[0], holdout=0.3, quick=True).results
    others = ("adaptive, without subjects", "moving average per subject", "moving average per user and subject")
    assert all(result.mse["adaptive"].value < 0.95 * result.mse[name].value for name in others)
    assert 0.87 < result.coverage < 0.93


def test_offsets_and_crowds_are_each_subjects_own(model):
    result = forecast(model, KNOWN, [0, DAY])
    for name, mood in TOPICS.items():
        assert by_subject(result, result.subjects.crowd.mood)[name] == pytest.approx(0.9 * mood, abs=0.08)
        assert by_subject(result, result.subjects.offset)[name] == pytest.approx(0.9 * mood, abs=0.08)
    assert result.subjects.crowd.volume == pytest.approx(1500 / 24 * 0.98 / 5, rel=0.15)
    assert (result.subjects.authors > 290).all()
    assert result.subjects.stances.intensity.sum(axis=1) == pytest.approx(0.98 * result.intensity.sum(axis=1), rel=0.05)


def test_a_new_subject_is_served_from_its_first_message(model):
    firsts = Messages.of(["u0001", "u0002"], [TURN, TURN], [0.9, -0.9], ["loved", "hated"])
    result = forecast(model, joined(KNOWN, firsts), [0])
    offsets = by_subject(result, result.subjects.offset)
    assert offsets["loved"] > 0.05 and offsets["hated"] < -0.05
    assert np.isfinite(result.subjects.crowd.volume_high).all()


def test_a_scandal_moves_its_own_subject_and_hardly_the_others(model):
    calm, hit = (
        stances_by_subject(forecast(model, each, [0, HOUR], at=TURN + 12 * HOUR))
        for each in (MESSAGES, scandal(MESSAGES, "figs", TURN, -0.6))
    )
    moved = {name: (hit[name] - calm[name]) / -0.6 for name in TOPICS}
    assert moved.pop("figs").min() > 0.75 and np.abs(list(moved.values())).max() < 0.15


@pytest.mark.slow
def test_a_turn_of_the_whole_crowd_moves_every_subject_and_small_ones_too():
    names = np.random.default_rng(0).integers(3000, size=len(MESSAGES))
    for messages in (MESSAGES, replace(MESSAGES, subjects=Subjects.of(names))):
        model = fit(messages.before(TURN))
        turned = shifted(messages, TURN, -0.6)
        moves = []
        for at in TURN + HOUR * np.arange(3, 9):  # at any one time, what is learnt is noisy
            calm, hit = (forecast(model, each, [0], at=at).subjects for each in (messages, turned))
            moves.append((hit.stances.opinion - calm.stances.opinion).mean())
        assert np.mean(moves) == pytest.approx(-0.6, abs=0.1)


@pytest.mark.parametrize("seconds", [HOUR, 5 * DAY])
def test_one_account_cannot_own_a_small_subject(model, seconds):
    names = [f"u{number:04d}" for number in range(20)]
    few = Messages.of(names, TURN - np.linspace(5 * DAY, 0, 20), np.full(20, -0.4), ["small"] * 20)
    spam = Messages.of(["bot"] * 500, TURN - np.linspace(seconds, 0, 500), np.full(500, 1.0), ["small"] * 500)
    alone, flooded = (forecast(model, joined(KNOWN, few, *more), [0, 6 * HOUR]) for more in ([], [spam]))
    assert by_subject(flooded, flooded.subjects.offset)["small"] == pytest.approx(
        by_subject(alone, alone.subjects.offset)["small"], abs=0.2
    )
    assert by_subject(flooded, flooded.subjects.crowd.mood)["small"].max() < 0


def test_a_fit_after_a_past_knows_its_pairs(model):
    whole = fit(KNOWN, start=KNOWN.time[8000])
    after = fit(KNOWN[8000:], past=Past.of(KNOWN[:8000], DEFAULT_HALF_LIVES))
    assert after.adaptive.subjects.stages[0].weights == pytest.approx(
        whole.adaptive.subjects.stages[0].weights, abs=1e-6
    )


def test_a_saved_model_forecasts_the_same_stances(model, tmp_path):
    slant.save_model(model, tmp_path / "model")
    loaded = slant.load_model(tmp_path / "model")
    assert loaded.version == model.version != fit(replace(KNOWN, subjects=None)).version
    one, other = (forecast(each, MESSAGES, [0, HOUR]).subjects for each in (model, loaded))
    assert (one.stances.high == other.stances.high).all() and (one.crowd.volume == other.crowd.volume).all()


def test_without_subjects_on_either_side_there_is_no_forecast_of_them(model):
    with pytest.warns(slant.FitWarning, match="paper's model has no subjects"):
        paper = fit(KNOWN[:500], kind="paper")
    assert forecast(paper, KNOWN, [0]).subjects is None
    plain = forecast(model, replace(KNOWN, subjects=None), [0])
    assert plain.subjects is None and (plain.opinion == forecast(model, KNOWN, [0]).opinion).all()
    assert forecast(model, Messages.of(["a"], [TURN], [0], [None]), [0]).subjects.names == []


@pytest.mark.slow
@pytest.mark.long
def test_on_the_real_sets_subjects_help():
    ratios = []
    for name in ("nba", "stocks", "movies", "reddit"):
        (result,) = slant.evaluate(real_set(name, subjects=True)[0], horizons=[0], holdout=0.3, quick=True).results
        assert min(result.mse, key=lambda method: result.mse[method].value) == "adaptive", name
        ratios.append(result.mse["adaptive"].value / result.mse["moving average"].value)
    assert np.exp(np.log(ratios).mean()) <= 0.93
