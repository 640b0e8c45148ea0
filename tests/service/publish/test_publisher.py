import json
import threading
import time
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from slant_core import Messages, State, fit, forecast
from streamer import NotPublishedError, Outlook, ServiceError
from streamer.errors import UnavailableError
from streamer.store.output.forecasts import ForecastWriter
from streamer.store.state.freshness import assess
from streamer.store.state.partitions import PartitionProgress
from tests.support import reference
from tests.support.data import HORIZONS, START, community
from tests.support.stack import eventually

_, MODEL, MESSAGES = community()
ROWS = reference.rows_of(MESSAGES)


@pytest.fixture
def fed(stack):
    stack.send(ROWS)
    stack.consume()
    return stack


def test_the_prior_is_served_until_a_model_is_activated_and_then_for_strangers(fed):
    publisher = fed.publisher()
    assert publisher.publish().prior_users == len(MODEL.users)
    rate = len(ROWS) / len(MODEL.users) / (MESSAGES.time[-1] - MESSAGES.time[0])
    for record in fed.client.get_many(["u03", "nobody"]):
        assert record.is_prior
        assert (record.opinion, record.intensity) == pytest.approx((MESSAGES.sentiment.mean(), rate))

    fed.activate(MODEL)
    publisher.publish()
    reference.assert_records_match(fed.published(), MODEL, ROWS, MESSAGES.time[-1], HORIZONS)
    fed.send([("新人:{*}", START, 1.0)])
    fed.consume()
    status = publisher.publish()
    assert (status.model, status.prior_users, status.messages) == (MODEL.version, 1, len(ROWS) + 1)
    assert json.loads(fed.redis.get(f"slant:{fed.name}:forecast:新人:{{*}}"))["model"] == "prior"


def test_the_summary_is_the_mean_of_the_records(fed):
    fed.activate(MODEL)
    fed.publisher().publish()
    summary, records = fed.client.summary(), fed.client.get_many(MODEL.users)
    assert summary.users == len(records)
    assert summary.opinion == pytest.approx(np.mean([record.opinion for record in records]))
    assert summary.forecasts["6h"].intensity == pytest.approx(np.mean([r.forecasts["6h"].intensity for r in records]))


def test_votes_are_served_by_the_logistic_model(stack):
    _, model, messages = community(sentiment="logistic")
    stack.send(rows := reference.rows_of(messages))
    stack.consume()
    stack.activate(model)
    stack.publisher().publish()
    reference.assert_records_match(stack.published(), model, rows, messages.time[-1], HORIZONS)


def test_the_wall_clock_rolls_on_a_silent_topic_and_stops_without_consumers(fed):
    before, publisher = time.time(), fed.publisher(clock="wall", stale_after=3600)
    first, second = publisher.publish(), publisher.publish()
    assert first.state == "current" and before < first.as_of < second.as_of <= time.time()
    assert not fed.client.get("u01").stale

    fed.clock.skip(61)
    stalled = fed.publisher(clock="wall", stale_after=60).publish()
    assert (stalled.state, stalled.as_of, stalled.late_partitions) == ("stalled", second.as_of, [0, 1, 2, 3])
    assert fed.client.get("u01").stale and fed.client.summary().stale


@pytest.mark.parametrize(
    ("reports", "state"),
    [
        ([], "waiting"),
        ([PartitionProgress(1, 3, 99, 98), PartitionProgress(1, 0, 99, 95)], "current"),
        ([PartitionProgress(1, 0, 99, 98), PartitionProgress(1, 900, 99, 50)], "behind"),
        ([PartitionProgress(1, 0, 99, 98), PartitionProgress(1, 0, 50, 50)], "stalled"),
        ([PartitionProgress(1, 0, 99, 98), None], "stalled"),
    ],
)
def test_freshness(reports, state):
    assert assess(reports, now=100, stale_after=15).state == state


def test_the_status_of_a_dead_publisher_expires(fed):
    fed.clock.skip(-600)
    fed.publisher().publish()
    assert fed.client.status().state == "expired"


def test_live_is_the_reference_at_this_instant_without_a_publisher(slant, stack):
    shift = time.time() - 600 - MESSAGES.time[-1]
    stack.send(rows := [(user, moment + shift, score) for user, moment, score in ROWS])
    stack.consume()
    stack.activate(MODEL)
    before = time.time()
    *records, stranger = slant("get", *MODEL.users, "nobody", "--live", *stack.redis_flags).records
    for index, record in enumerate(records):
        opinion, intensity = reference.present(MODEL, rows, record["as_of"])
        assert before <= record["as_of"] <= time.time() and record["model"] == MODEL.version
        assert (record["opinion"], record["intensity"]) == pytest.approx((opinion[index], intensity[index]), rel=1e-9)
    assert (stranger["model"], stranger["opinion"]) == ("prior", pytest.approx(MESSAGES.sentiment.mean()))


@pytest.mark.slow
def test_an_adaptive_model_is_served_and_read_live_as_it_is_forecast_offline(stack):
    follows, _, messages = community(influence=0.95, days=4)
    model, shift = fit(messages, follows), time.time() - 60 - messages.time[-1]
    rows = [(user, moment + shift, score) for user, moment, score in reference.rows_of(messages)]
    stack.send(rows := [*rows, ("new", rows[-1][1], 0.9)])
    stack.consume()
    stack.activate(model)
    stack.publisher(clock="wall").publish()
    assert model.A.nnz and not stack.client.get("new").is_prior and stack.client.get("nobody").is_prior
    history = Messages.of(*zip(*rows, strict=True)).among([*model.users, "new", "nobody"])
    for column, user in enumerate(history.users):
        for record in (stack.client.get(user), stack.client.live(user)):
            offline = forecast(model, State.of(history, at=record.as_of), [0, *HORIZONS.values()])
            for row, served in enumerate([record, *record.forecasts.values()]):
                for name in Outlook.__struct_fields__:
                    assert getattr(served, name) == pytest.approx(getattr(offline, name)[row, column], rel=1e-7)


def test_lookups_before_the_first_round_say_so(slant, stack):
    with pytest.raises(NotPublishedError):
        stack.client.get("a")
    assert "is `slant publish` running" in slant("status", *stack.redis_flags, code=1).err
    slant("publish", "--once", *stack.redis_flags)
    assert json.loads(slant("status", *stack.redis_flags).out)["state"] == "waiting"
    assert "not current" in slant("get", "a", *stack.redis_flags).err


def test_a_runaway_model_is_flagged_and_stays_finite(fed):
    fed.activate(replace(MODEL, A=abs(MODEL.A) * 50, B=MODEL.B * 5))
    assert fed.publisher().publish().diverged
    record = fed.client.get("u01")  # JSON has no NaN or infinity, so decoding proves the numbers finite
    assert record.diverged and abs(record.forecasts["24h"].opinion) > 1


def test_a_damaged_model_leaves_the_last_good_one_in_service(fed):
    publisher, other = fed.publisher(), replace(MODEL, alpha=MODEL.alpha + 1)
    fed.activate(MODEL)
    publisher.publish()
    fed.activate(other)
    fed.redis.hset(fed.keys.model(other.version), 0, b"PK garbage")
    status = publisher.publish()
    assert status.model == MODEL.version and "damaged" in status.model_error


def test_a_publisher_that_lost_its_lease_writes_nothing(stack):
    old, new, stop = ForecastWriter(stack.namespace), ForecastWriter(stack.namespace), threading.Event()
    with old.round(stop):
        stack.redis.delete(stack.keys.publisher_lease)  # as if it had been frozen until the lease ran out
        with new.round(stop):
            new.write(["record"], [b"newer"])
            with pytest.raises(UnavailableError):
                old.write(["record"], [b"older"])
    assert stack.redis.get("record") == b"newer"


@pytest.mark.parametrize("stolen", [False, True])
def test_a_lease_that_changes_between_two_writes_ends_the_round_unless_it_was_only_renewed(stack, stolen):
    writer, lease, keys = ForecastWriter(stack.namespace), stack.keys.publisher_lease, list(map(str, range(2000)))

    def records():
        for number in range(2000):
            if number == 999:  # the first chunk is sent, and the check for the second with it
                eventually(lambda: stack.redis.exists("0"))
                stack.redis.set(lease, "another") if stolen else stack.redis.pexpire(lease, 5000)
            yield b"%d" % number

    with writer.round(threading.Event()), pytest.raises(UnavailableError) if stolen else nullcontext():
        writer.write(keys, records())
    assert stack.redis.exists(*keys) == (500 if stolen else 2000)


def test_a_newer_layout_is_refused_by_name(stack):
    stack.redis.set(stack.keys.layout, '{"format": 99}')
    with pytest.raises(ServiceError, match="Redis layout 99"):
        stack.publisher().publish()


def test_error_metrics_come_from_forecasts_made_before_the_messages(fed):
    publisher = fed.publisher(horizons={"1h": 3600, "24h": 86400}, min_scored=3)
    fed.activate(MODEL)
    publisher.publish()
    value = publisher.metrics.registry.get_sample_value
    assert value("slant_forecast_mse", {"horizon": "1h"}) is None
    later = [(user, MESSAGES.time[-1] + 3600, score) for user, score in [("u01", 0.9), ("u01", -0.4), ("new", 0.3)]]
    promised = np.array([fed.client.get(user).forecasts["1h"].opinion for user, _, _ in later])
    fed.send(later)
    fed.consume()
    fed.activate(replace(MODEL, alpha=MODEL.alpha + 5))  # a later model must not change the score
    publisher.publish()
    observed = np.array([score for _, _, score in later])
    assert value("slant_forecast_mse", {"horizon": "1h"}) == pytest.approx(np.mean((promised - observed) ** 2))
    assert value("slant_forecast_bias", {"horizon": "1h"}) == pytest.approx(np.mean(promised - observed))
    assert value("slant_forecast_failure_ratio", {"horizon": "1h"}) == np.mean((promised > 0) != (observed > 0))
    assert value("slant_forecast_mse", {"horizon": "24h"}) is None
