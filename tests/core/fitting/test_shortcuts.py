"""What a large fit does to save time and memory, on small inputs and against the plain way."""

import math
from dataclasses import replace

import numpy as np
import pytest

from slant_core import Follows, Messages, State, fit
from slant_core.features.dated_graph import DatedGraph
from slant_core.features.replay import Replay
from slant_core.features.ties import mixed_ties
from slant_core.fitting import fit as fitting
from slant_core.fitting.adaptive import stream as streams
from slant_core.fitting.adaptive.rates import RateValidation
from slant_core.fitting.adaptive.seasonality import Calendar
from slant_core.fitting.estimation.problem import observation_window
from slant_core.history.timelines import Timelines, features
from slant_core.hyperparameters.fitting import Regressions
from slant_core.model.seasonality import Seasonality
from tests.support.data import START, community


def test_traces_that_fade_step_by_step_equal_direct_sums():
    messages = Messages.of("aabbab", [0, 50, 300, 300, 700, 9e5], [1, -2, 3, 4, 5, 6])
    lines = Timelines(messages[2:], State.of(messages[:2], [100], at=200))
    times = np.array([100, 150, 200, 250, 300, 300, 301, 700, 750, 5e4, 9e5, 9e5 + 1])
    # A state cannot be taken back: before its time, a trace is what it is at that time.
    ages = np.maximum(times, 200)[:, None] - messages.time
    direct = (0.5 ** (np.abs(ages) / 100) * (ages > 0) * messages.sentiment) @ np.eye(2)[messages.author]
    read = features(lines.sums(math.log(2) / 100), np.arange(2, dtype=np.int32), times)
    assert read[1:] == pytest.approx(direct.T, rel=1e-10, abs=1e-290)


def test_one_replay_for_several_horizons_hears_what_one_for_each_does(monkeypatch):
    monkeypatch.setattr(streams, "REGRESSIONS", Regressions(most_rows=20))
    follows, _, messages = community(users=10)
    messages.author[100:160] = 0  # so that a voice is lowered, and comes back
    graph = DatedGraph.always(follows.matrix(messages.users), 10)
    stream = streams.Stream(State.empty(messages.users, (600, 9e4)), messages, graph, START)
    horizons = np.arange(0, 40_000, 1000.0)
    assert 2 * 200 <= len(messages) < len(horizons) * 200  # several replays, of several horizons each
    for horizon, inputs in zip(horizons, stream.inputs(horizons), strict=True):
        replay = Replay(stream.earlier, messages, stream.weight_cap)
        alone = replay.inputs(graph, stream.rows.author, stream.rows.time - horizon)
        np.testing.assert_allclose(inputs.traces, alone.traces, atol=1e-12)


def test_ties_are_mixed_in_their_own_places_and_without_any_nothing_is_copied():
    messages = Messages.of("abcdefgh", [0, 1, 1, 1, 1, 2, 3, 3], [9, 4, 3, 2, 1, 9, 6, 5])
    mixed, order = mixed_ties(messages)
    assert mixed.sentiment.tolist() == [9, 2, 4, 1, 3, 9, 6, 5]
    assert mixed.author.tolist() == order.tolist() == [0, 3, 1, 4, 2, 5, 6, 7]
    apart = replace(messages, time=np.arange(8.0))
    assert mixed_ties(apart)[0] is apart


def test_the_rates_of_a_sample_need_no_levels_of_those_who_are_only_heard(monkeypatch):
    follows, _, messages = community()
    graph = follows.matrix(messages.users)
    window = replace(observation_window(messages, None, None), fitted=12)
    calendar = Calendar(Seasonality.flat(1, START), 0, np.empty(0))

    def stage():
        return RateValidation.of(window, graph, calendar, (600, 9e4)).stage(3600, graph, 1e-3)

    spared = stage()
    monkeypatch.setattr(Timelines, "only", lambda lines, _: lines)
    assert spared == stage()


def test_a_large_fit_tests_its_rates_on_every_nth_user(monkeypatch):
    follows, _, messages = community()
    monkeypatch.setattr(fitting, "_AMPLY_TESTED", len(messages) // 3)
    tested = fit(messages, follows).info["goodness_of_fit"]
    assert tested["messages"] == (messages.author % 3 == 0).sum()
    assert tested["expected_messages"] == pytest.approx(tested["messages"], rel=0.1)


def test_no_message_sets_off_more_than_nine_tenths_of_one_by_any_user():
    """Each of the star's posts gets five replies from the fan. The edge is on no cycle, so the radius misses it."""
    random = np.random.default_rng(0)
    posts = random.uniform(0, 30 * 86400, 200)
    replies = np.repeat(posts, 5) + random.exponential(400, 1000)
    messages = Messages.of(["star"] * 200 + ["fan"] * 1000, np.append(posts, replies), random.normal(size=1200))
    follows = Follows.of(["fan"], ["star"])
    paper = fit(messages, follows, kind="paper", rate_half_life=300)
    adaptive = fit(messages, follows, rate_half_life=300)
    assert paper.B[0, 1] / paper.nu > 4
    assert adaptive.B[0, 1] / adaptive.nu == pytest.approx(0.9)
