"""Refits and restarts while something happens, through the service."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from slant_core import Messages, State, fit, forecast
from slant_core.evaluation.review import Review
from slant_core.history.past import Past
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.numerics.arrays import silent
from streamer.archive.folder import Folder
from streamer.archive.history import History
from streamer.refit.refitter import KeptError
from streamer.refit.training_data import training_data
from tests.support import reference
from tests.support.backtests import expected_of
from tests.support.crowds import DAY, HOUR, MONDAY, NAMES, OPINIONS, flood, joined, the_fifty
from tests.support.data import community


def deliver(stack, messages):
    stack.send(reference.rows_of(messages))
    stack.consume()


def try_refit(stack, **settings):
    """Whether its model was activated."""
    try:
        return bool(stack.refitter(**settings).refit())
    except KeptError:
        return False


def served(stack, horizon, name="opinion"):
    stack.publisher().publish()
    return np.array([getattr(record.forecasts[horizon], name) for record in stack.client.get_many(NAMES)])


@pytest.mark.slow
def test_a_refit_during_a_flood_moves_nobody_and_blocks_no_later_one(slant, stack):
    stack.send(reference.rows_of(the_fifty(0, 24)))
    stack.refitter().refit()
    deliver(stack, joined(the_fifty(24, 24), flood("bot", 1500, MONDAY + 47 * HOUR, HOUR, 0.9)))
    try_refit(stack)
    decision = stack.models.entries()[0].decision
    assert decision.messages > 1500 and decision.mse == pytest.approx(0.04, rel=0.3)
    assert served(stack, "6h") == pytest.approx(OPINIONS, abs=0.1)

    publisher = stack.publisher()
    publisher.publish()
    busiest = slant("busiest", "--json", "--count", 2, *stack.redis_flags).records
    assert [busiest[0]["user"], busiest[0]["share"]] == ["bot", pytest.approx(0.96, abs=0.02)] and len(busiest) == 2
    assert publisher.metrics.registry.get_sample_value("slant_busiest_author_ratio") == pytest.approx(
        busiest[0]["share"]
    )
    live = stack.client.live("u07")
    offline = forecast(stack.models.active(), stack.state(), [0], at=live.as_of)
    assert live.opinion == pytest.approx(offline.opinion[0, offline.users.index("u07")], abs=1e-9)

    stack.send(reference.rows_of(the_fifty(48, 24, opinions=-OPINIONS)))
    assert try_refit(stack)


@pytest.mark.slow
def test_a_refit_during_a_burst_expects_the_usual_rate_a_day_later(stack):
    stack.send(reference.rows_of(the_fifty(0, 48)))
    stack.refitter().refit()
    deliver(stack, the_fifty(48, 2, rate=10))
    stack.refitter().refit(force=True)
    assert served(stack, "24h", "intensity") * HOUR == pytest.approx(1, abs=0.35)
    deliver(stack, the_fifty(50, 12))
    assert served(stack, "24h", "intensity") * HOUR == pytest.approx(1, abs=0.35)


def minds_changed_on_day_90():
    random = np.random.default_rng(0)
    days = np.sort(random.uniform(0, 135, 200 * 135))
    users = random.integers(200, size=len(days))
    opinions = random.uniform(-0.6, 0.6, (2, 200))[(days >= 90).astype(int), users]
    return Messages.of(users, MONDAY + days * DAY, opinions + random.normal(0, 0.2, len(days)))


@pytest.mark.slow
def test_a_model_serves_as_its_review_measured_after_everyone_changed_their_mind(stack):
    messages = minds_changed_on_day_90()
    known = messages.before(MONDAY + 130 * DAY)
    stack.send(reference.rows_of(known))
    stack.activate(fit(messages.before(MONDAY + 30 * DAY)))
    model = stack.refitter(window=30 * DAY).refit()
    error = np.mean((expected_of(model, messages, len(known)).mean - messages.sentiment[len(known) :]) ** 2)
    assert error < 0.048 and stack.models.entry(model.version).decision.mse == pytest.approx(error, rel=0.15)


def test_a_changed_scale_is_mended_by_the_runbook(slant, stack):
    old = the_fifty(0, 48, opinions=100 * OPINIONS, noise=20)
    stack.send(reference.rows_of(joined(old, the_fifty(48, 12))))
    flags = [*stack.redis_flags, *stack.kafka_flags, "--sentiment-range=-200,200", "--archive", stack.folder]
    slant("rebuild", "--since", MONDAY + 48 * HOUR, *flags)
    slant("refit", "--once", "--force", *flags)
    assert np.mean((served(stack, "1h") - OPINIONS) ** 2) + 0.2**2 < 0.05


@pytest.mark.slow
def test_the_candidate_knows_no_follow_made_during_the_held_out_messages(stack):
    follows_topic = f"{stack.topic}-follows"
    stack.kafka.create_topic(follows_topic)
    stack.send(reference.rows_of(the_fifty(0, 12)))
    stack.refitter().refit()
    stack.send(reference.rows_of(the_fifty(12, 36)))
    changes = [("u01", 5, "follow"), ("u02", 47, "follow"), ("u03", 47, "unfollow"), ("u04", 20, "unfollow")]
    template = '{"follower": "u00", "followee": "%s", "time": %f, "action": "%s"}'
    stack.topic, topic = follows_topic, stack.topic
    stack.produce([(template % (user, MONDAY + hour * HOUR, action)).encode() for user, hour, action in changes])
    stack.topic = topic

    def followees():
        model = stack.models.load(stack.models.entries()[0].version)
        return [model.users[user] for user in model.adaptive.graph[[0]].indices]

    try_refit(stack, follows_topic=follows_topic)
    assert followees() == ["u01", "u03"]
    stack.refitter(follows_topic=follows_topic).refit(force=True)
    assert followees() == ["u01", "u02"]


def test_a_refit_starts_from_the_state_at_its_window_and_reads_no_older_file_again(stack, monkeypatch):
    role = stack.refitter(window=DAY, fit_limit=900)
    archive = role._archiver.archive
    late = Messages.of(["latecomer"], [MONDAY + HOUR], [0.5])
    parts = [the_fifty(0, 24), the_fifty(24, 24), the_fifty(48, 24), joined(late, the_fifty(72, 6))]
    read, original = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda self, path, *rest: read.append(path.name) or original(self, path, *rest))
    for done, part in enumerate(parts, 1):
        stack.send(reference.rows_of(part))
        role.archive()
        read.clear()
        past, recent = training_data(archive, role._settings, (3600.0, 9e5), role._namespace, lambda: None)
        everything = joined(*parts[:done])
        assert reference.rows_of(recent) == reference.rows_of(everything[-900:])
        direct = State.of(everything[:-900], (3600.0, 9e5))
        assert past.state.among(direct.users).records == pytest.approx(direct.records)
        assert (
            past.state.everyone == pytest.approx(direct.everyone) and past.hourly.counts.sum() == len(everything) - 900
        )
    assert {"000000000001.parquet", "000000000002.parquet"}.isdisjoint(read) and "000000000004.parquet" in read
    assert role.refit().info["messages"] == 900


def test_the_stored_history_forgets_and_may_be_lost(slant, stack):
    deliver(stack, the_fifty(0, 48))
    first = stack.refitter(window=DAY).refit()
    history = History(Folder(stack.folder / "slant-archive" / stack.name))
    history.path.write_bytes(b"damaged")
    assert stack.refitter(window=DAY).refit(force=True).version == first.version
    slant("forget", "u07", "--archive", stack.folder / "slant-archive", *stack.redis_flags)
    assert set(history._folder.read(history.path)["user"].to_pylist()) == set(NAMES) - {"u07"}


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
def test_a_fit_after_a_past_equals_one_with_those_messages_as_history(kind):
    follows, _, messages = community(days=4, influence=0.9)
    whole = fit(messages, follows, kind=kind, start=messages.time[1000])
    after = fit(messages[1000:], follows, kind=kind, past=Past.of(messages[:1000], DEFAULT_HALF_LIVES))
    alone = fit(messages[1000:], follows, kind=kind)
    one, other, without = (forecast(model, messages, [0, HOUR]) for model in (whole, after, alone))
    assert other.opinion[0] == pytest.approx(one.opinion[0], abs=1e-6)
    assert without.opinion[0] != pytest.approx(one.opinion[0], abs=1e-4)
    # Further ahead, the first few messages have their origins inside the past, and are left out.
    assert other.opinion == pytest.approx(one.opinion, abs=0.01)
    assert other.intensity == pytest.approx(one.intensity, rel=1e-3)


@pytest.fixture(scope="module")
def sound():
    messages = the_fifty(0, 96)
    return fit(messages[:3000]), messages


def with_stages(model, change, first=0):
    stages = [change(stage) if number >= first else stage for number, stage in enumerate(model.adaptive.stages)]
    return replace(model, adaptive=replace(model.adaptive, stages=tuple(stages)))


def with_far_rates(model, factor):
    responsive = model.adaptive.responsive
    near, *far = responsive.rates
    far = [msgspec.structs.replace(stage, floor=factor / HOUR) for stage in far]
    responsive = msgspec.structs.replace(responsive, rates=(near, *far))
    return replace(model, adaptive=replace(model.adaptive, responsive=responsive))


SPOILT = {
    "worse on sentiments": lambda model: with_stages(model, lambda stage: stage._replace(weights=0 * stage.weights), 4),
    "worse on bands": lambda model: with_stages(model, lambda stage: stage._replace(band=0.2 * stage.band), 1),
    "worse on rates": lambda model: with_far_rates(model, 69),
}


@pytest.mark.slow
@pytest.mark.parametrize("reason", SPOILT)
def test_a_fault_beyond_horizon_0_refuses_a_candidate_and_displaces_an_active_model(sound, reason):
    good, messages = sound
    bad = SPOILT[reason](good)
    empty = State.empty([], good.half_lives)
    refused = Review(good, empty, messages).judge(bad, [HOUR, 6 * HOUR, DAY], silent)
    assert (refused.accepted, refused.reason) == (False, reason)
    assert refused.losses[0][0] == pytest.approx(refused.losses[0][1])
    a_little_worse = with_stages(good, lambda stage: stage._replace(weights=0.9 * stage.weights))
    assert not Review(good, empty, messages).judge(a_little_worse, [HOUR, 6 * HOUR, DAY], silent).accepted
    assert Review(bad, empty, messages).judge(a_little_worse, [HOUR, 6 * HOUR, DAY], silent).accepted


@pytest.mark.slow
def test_the_review_judges_the_horizons_that_are_published(stack):
    deliver(stack, the_fifty(0, 24))
    stack.refitter().refit()
    stack.publisher(horizons={"90m": 5400}).publish()
    stack.send(reference.rows_of(the_fifty(24, 24)))
    try_refit(stack)
    assert list(stack.models.entries()[0].decision.horizons) == ["0s", "90m"]
