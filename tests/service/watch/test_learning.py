"""What the publisher learns between refits, and what it keeps of that in Redis."""

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from slant_core import fit, forecast
from slant_core.watching.surprise import ALARMING
from slant_core.watching.windows import CROWD
from streamer.watch import live
from streamer.watch.metrics import WatchMetrics
from tests.support import reference
from tests.support.crowds import DAY, HOUR, MONDAY, NAMES, OPINIONS, daily, flood, joined, poisson_crowd, the_fifty
from tests.support.data import real_set
from tests.support.stack import eventually
from tests.support.watching import rounds, surprises

AHEAD = {"1h": HOUR, "6h": 6 * HOUR, "24h": DAY}
CALM = the_fifty(0, 48)
TURNED = the_fifty(48, 8, opinions=OPINIONS - 0.5)


@pytest.fixture(scope="module")
def model():
    return fit(CALM)


@pytest.fixture
def serve(stack, model):
    """Deliver messages so many at a time, with a round after each lot."""
    stack.activate(model)
    stack.send(reference.rows_of(CALM))
    stack.consume()
    consumer = stack.start("consume")

    def deliver(publisher, messages, at_once):
        publisher = publisher or stack.publisher
        for first in range(0, len(messages), at_once):
            total = stack.applied() + len(lot := messages[first : first + at_once])
            stack.send(reference.rows_of(lot))
            eventually(lambda total=total: stack.applied() == total)
            status = publisher().publish()
        return status

    stack.publisher().publish()
    yield deliver
    consumer.stop()


@pytest.mark.slow
@pytest.mark.parametrize(("at_once", "tolerance"), [(1, 1e-9), (20, 0.02), (200, 0.05)])
def test_rounds_learn_what_a_pass_over_the_file_does(model, at_once, tolerance):
    messages = joined(CALM, TURNED)
    *_, (_, _, result) = rounds(model, messages, range(len(CALM), len(messages) + 1, at_once), AHEAD)
    offline = forecast(model, messages, result.horizons)
    for name in ("opinion", "low", "high"):
        assert getattr(result, name)[:2] == pytest.approx(
            getattr(offline, name)[:2], abs=tolerance * (1 if name == "opinion" else 4)
        )
    assert result.opinion[0].mean() == pytest.approx(-0.5, abs=0.05)


@pytest.mark.slow
def test_a_new_publisher_for_every_round_serves_what_is_forecast_offline(stack, model, serve):
    serve(None, TURNED, 25)
    offline = forecast(model, joined(CALM, TURNED), [0, HOUR, 6 * HOUR])
    records = stack.client.get_many(NAMES)
    assert [record.opinion for record in records] == pytest.approx(offline.opinion[0], abs=0.02)
    assert [record.forecasts["6h"].opinion for record in records] == pytest.approx(OPINIONS - 0.5, abs=0.15)
    summary = stack.client.summary()
    for row, crowd in enumerate([summary.crowd, summary.forecasts["1h"].crowd, summary.forecasts["6h"].crowd]):
        for name in crowd.__struct_fields__[1:]:
            assert getattr(crowd, name) == pytest.approx(getattr(offline.crowd, name)[row], rel=1e-9)
    assert stack.client.get("nobody").opinion == pytest.approx(-0.5, abs=0.2)
    live = stack.client.live("u07")
    assert live.opinion == pytest.approx(
        forecast(model, joined(CALM, TURNED), [0], at=live.as_of).opinion[0, 7], abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("content", [None, b"\xc1 no memory", b"\x81\xa6format\x02"])
def test_what_is_lost_or_damaged_is_learnt_again(stack, serve, content):
    serve(None, TURNED[:100], 50)
    stack.redis.delete(stack.keys.learnt)
    if content:
        stack.redis.set(stack.keys.learnt, content)
    serve(None, TURNED[100:], 50)
    assert [record.opinion for record in stack.client.get_many(NAMES)] == pytest.approx(OPINIONS - 0.5, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("most_users", [20_000, 40])
def test_a_restart_keeps_the_drift_detector_and_the_promises(stack, serve, monkeypatch, most_users):
    monkeypatch.setattr(live, "_MOST_USERS", most_users)
    before = stack.publisher()
    assert serve(lambda: before, the_fifty(48, 24), 100).drifting_at is None
    after = stack.publisher()
    noisy = the_fifty(72, 12, noise=1.2)
    serve(lambda: after, noisy[:50], 50)
    assert after.metrics.registry.get_sample_value("slant_forecast_scored_messages_total", {"horizon": "6h"}) == min(
        most_users, 50
    )
    assert serve(lambda: after, noisy[50:], 100).drifting_at


def test_what_is_kept_holds_nothing_of_a_forgotten_user(slant, stack, serve):
    publisher = stack.publisher()
    serve(lambda: publisher, flood("someone-loud", 200, MONDAY + 48 * HOUR, 600, 0.9), 200)

    def holding():
        """How many of the checkpoint, the context, the rankings and the history name them, and how many exist."""
        redis = stack.redis
        keys = list(redis.scan_iter(f"{stack.keys.learnt}*"))
        contents = [b"".join(redis.hvals(key)) if redis.type(key) == b"hash" else redis.get(key) for key in keys]
        return sum(b"someone-loud" in each for each in contents), len(keys)

    assert holding() == (3, 4)
    slant("forget", "someone-loud", *stack.redis_flags)
    assert holding() == (0, 1)
    publisher.publish()
    assert holding() == (0, 4)


def test_a_flood_raises_no_drift_alarm(model):
    messages = joined(CALM, the_fifty(48, 24), flood("bot", 20_000, MONDAY + 70 * HOUR, HOUR, 3.0))
    *_, (_, watcher, _) = rounds(model, messages, range(len(CALM), len(messages), 100))
    assert watcher.board.detector.score is not None and watcher.board.detector.alarms == 0


def of_the_crowd(model, messages, since, until, every, window=HOUR):
    return [each[CROWD] for each in surprises(model, messages, np.arange(since, until, every), window)]


def test_a_burst_a_silence_and_a_turn_are_surprises(model):
    def last(*parts):
        *_, found = of_the_crowd(model, joined(CALM, *parts), MONDAY + 48 * HOUR, MONDAY + 49.01 * HOUR, 600)
        metrics = WatchMetrics(CollectorRegistry())
        metrics.show_surprises({CROWD: found}, ())
        return found, metrics.registry.get_sample_value

    ordinary, metric = last(the_fifty(48, 1))
    assert max(abs(ordinary.volume_surprise), abs(ordinary.mood_surprise)) < 1
    assert metric("slant_crowd_volume", {"kind": "observed"}) == 50
    assert metric("slant_crowd_volume", {"kind": "low"}) < 50 < metric("slant_crowd_volume", {"kind": "high"})
    burst, metric = last(the_fifty(48, 1, rate=4))
    assert metric("slant_crowd_surprise", {"measure": "volume"}) > ALARMING > abs(burst.mood_surprise)
    silence, _ = last()
    assert silence.volume_surprise < -ALARMING and silence.mood is None
    turn, metric = last(TURNED)
    assert turn.mood_surprise < -ALARMING and metric("slant_crowd_mood", {"kind": "observed"}) == pytest.approx(
        -0.5, abs=0.1
    )
    spam, _ = last(the_fifty(48, 1), flood("bot", 2000, MONDAY + 48.1 * HOUR, 1800, 0.9))
    assert spam.volume_surprise > ALARMING > abs(spam.mood_surprise)


@pytest.mark.slow
@pytest.mark.long
def test_twenty_calm_weeks_with_nights_raise_at_most_one_alert():
    alerts = 0
    for seed in range(4):
        messages = poisson_crowd(100, 20, 49, seed, seasonal_factor=daily)
        model = fit(messages.before(MONDAY + 14 * DAY))
        found = of_the_crowd(model, messages, MONDAY + 14 * DAY, MONDAY + 49 * DAY, 1800)
        alarming = [max(abs(each.volume_surprise), abs(each.mood_surprise or 0)) > ALARMING for each in found]
        alerts += np.sum(np.diff(alarming, prepend=False) & alarming)
        assert len(found) > 35 * 47
    assert alerts <= 1


def test_the_burst_of_a_real_final_is_a_surprise_and_nothing_runs_away():
    messages, _ = real_set("nba")
    start = messages.time[0]
    model = fit(messages.before(start + 45 * 60))
    found = of_the_crowd(model, messages, start + 45 * 60, start + 70.5 * 60, 60, 300)
    assert max(each.volume_surprise for each in found) > ALARMING
    for minute in (70, 150, 230):
        result = forecast(model, messages, [0, HOUR, DAY], at=start + 60 * minute, crowd_window=300)
        recent = len(messages.before(start + 60 * minute)) - len(messages.before(start + 60 * (minute - 20)))
        assert result.crowd.volume.max() < recent and result.intensity.sum(axis=1).max() * 300 < recent
