"""What the status, the records and the page say when something around them is wrong."""

import json
import threading
import time
from contextlib import closing

import pytest

from streamer import Client
from streamer.local.embedded import free_port
from streamer.runtime import loop
from streamer.serve.listening import listening
from streamer.store.state.freshness import assess
from streamer.store.state.partitions import PartitionProgress
from tests.support.data import START
from tests.support.publishing import Writer, status_of, step_until
from tests.support.stack import eventually, fetch


@pytest.fixture
def writer(bare_stack):
    return Writer(bare_stack)


def test_the_newest_message_s_time_is_in_the_status_and_a_metric(bare_stack, writer):
    publisher = bare_stack.publisher(clock="wall")
    metric = "slant_newest_message_timestamp_seconds"
    assert publisher.publish().newest_message_at is publisher.metrics.registry.get_sample_value(metric) is None
    newest = time.time() - 600
    writer.write([("al", newest, 0.5), ("bo", newest - 50, 0.1)])
    status = publisher.publish()
    assert status.newest_message_at == publisher.metrics.registry.get_sample_value(metric) == newest
    assert (status.state, status.hint) == ("current", None)


@pytest.mark.parametrize(("clock", "hinted"), [("wall", True), ("stream", False)])
def test_old_messages_on_the_wall_clock_bring_a_hint(slant, bare_stack, writer, clock, hinted):
    writer.write([("al", START, 0.5)])
    published = slant("publish", "--once", "--clock", clock, *bare_stack.redis_flags)
    for text in (published.out, published.err, slant("get", "al", *bare_stack.redis_flags).err):
        assert ("--clock stream" in text) == hinted


@pytest.mark.parametrize(
    ("reports", "cause"),
    [
        ([], "no consumer has started"),
        ([PartitionProgress(1, 0, 99, 98), None], "no consumer has reported on partition 1, so the lag"),
        ([PartitionProgress(1, 0, 60, 60)] * 2, "on partitions 0, 1 since 1970-01-01T00:01:00Z"),
        ([PartitionProgress(1, 0, 60, 60)] * 50, "on 50 partitions since"),
        ([PartitionProgress(1, 3, 99, 98), PartitionProgress(1, 9000, 99, 50)], "9,000 messages behind on partition 1"),
        ([PartitionProgress(1, 0, 0, 0, cause="it was told to"), None], "it was told to"),
    ],
)
def test_every_state_but_current_has_a_cause(reports, cause):
    assert cause in assess(reports, now=100, stale_after=15).cause


def test_the_check_fails_unless_the_state_is_current(slant, bare_stack, writer):
    bare_stack.publisher(stale_after=3600).publish()
    assert json.loads(slant("status", "--check", *bare_stack.redis_flags).out)["state"] == "current"
    bare_stack.redis.hdel(bare_stack.keys.state(1), b"\xffprogress")
    bare_stack.publisher(stale_after=3600).publish()
    assert json.loads(slant("status", *bare_stack.redis_flags).out)["state"] == "stalled"
    checked = slant("status", "--check", *bare_stack.redis_flags, code=1)
    assert "'stalled', because no consumer has reported on partition 1" in checked.err


def test_the_records_of_a_publisher_that_died_are_stale_until_one_is_back(bare_stack, writer, monkeypatch):
    def staleness():
        return {each.stale for each in (client.get("al"), client.summary(), *client.get_many(["al", "a stranger"]))}

    client = bare_stack.client
    writer.write([("al", START, 0.5)])
    bare_stack.publisher().publish()
    assert staleness() == {False}
    real_time = time.time
    monkeypatch.setattr("time.time", lambda: real_time() + 600)
    assert staleness() == {True}
    assert "no publisher has written since" in client.status().cause
    bare_stack.publisher(stale_after=3600).publish()
    assert staleness() == {False}


def test_a_lookup_is_one_request_and_needs_no_right_to_the_status(bare_stack, writer):
    writer.write([("al", START, 0.5)])
    bare_stack.publisher(stale_after=3600).publish()
    bare_stack.redis.execute_command("ACL", "SETUSER", "app", "on", ">pw", "~*:forecast:*", "+get", "+mget")
    with Client(bare_stack.redis_url.replace("//", "//app:pw@"), bare_stack.name) as restricted:
        for client in (bare_stack.client, restricted):
            assert not client.get("al").stale
            bare_stack.redis.config_resetstat()
            client.get("al")
            assert "cmdstat_get" not in bare_stack.redis.info("commandstats")


@pytest.mark.parametrize("pace", [{}, {"publish_every": 3600}])
@pytest.mark.parametrize(
    ("setting", "flags"),
    [
        ({"horizons": {"5m": 300, "2d": 172800}}, "--horizons 5m,2d"),
        ({"clock": "stream"}, "--clock stream"),
        ({"crowd_window": 300}, "--crowd-window 5m"),
    ],
)
def test_one_round_does_not_overwrite_a_running_publisher_s_other_forecasts(
    slant, bare_stack, writer, monkeypatch, setting, flags, pace
):
    monkeypatch.setattr("streamer.publish.whole_rounds._RENEWAL_SECONDS", 0.0 if pace else 2.0)
    writer.write([("al", START, 0.5)])
    stop = threading.Event()
    publisher = bare_stack.publisher(**({"clock": "wall"} | setting | pace))
    running = threading.Thread(target=loop.run, args=(publisher, stop))
    running.start()
    try:
        horizons = eventually(lambda: status_of(bare_stack))["horizons"]
        assert f"with {flags}," in slant("publish", "--once", *bare_stack.redis_flags, code=2).err
        assert list(bare_stack.client.get("al").forecasts) == horizons
        slant("publish", "--once", *flags.split(), *bare_stack.redis_flags)
    finally:
        stop.set()
        running.join()


def test_one_round_may_follow_a_stopped_publisher_with_other_horizons(slant, bare_stack, writer):
    with closing(bare_stack.publisher(horizons={"5m": 300})) as publisher:
        step_until(publisher, lambda: status_of(bare_stack))
    assert json.loads(slant("publish", "--once", *bare_stack.redis_flags).out)["horizons"] == ["1h", "6h", "24h"]


@pytest.mark.parametrize("pace", [{}, {"publish_every": 0.01}])
@pytest.mark.parametrize("command", [("SET", "{]"), ("SET", '{"state": 1}'), ("HSET", "a", "b")])
def test_something_else_than_a_status_is_replaced(bare_stack, writer, command, pace):
    bare_stack.redis.execute_command(command[0], bare_stack.keys.status, *command[1:])
    with closing(bare_stack.publisher(**pace)) as publisher:
        step_until(publisher, lambda: b"current" in (bare_stack.redis.mget(bare_stack.keys.status)[0] or b""))


@pytest.mark.parametrize(
    ("bound", "hosts", "refused"),
    [
        ("127.0.0.1", None, {"elsewhere.example", "Slant.example:80"}),
        ("127.0.0.1", ["slant.example"], {"elsewhere.example"}),
        ("0.0.0.0", ["slant.example"], {"elsewhere.example"}),
        ("0.0.0.0", ["localhost"], {"elsewhere.example", "Slant.example:80"}),
        ("0.0.0.0", None, set()),
    ],
)
def test_the_page_answers_to_the_allowed_hosts_wherever_it_is_bound(bare_stack, monkeypatch, bound, hosts, refused):
    port = free_port()
    on_loopback = ("127.0.0.1", port)
    monkeypatch.setattr("streamer.serve.server.listening", lambda app, what, _: listening(app, what, on_loopback))
    names = ["localhost:9471", "127.0.0.1", "[::1]:9471", "Slant.example:80", "elsewhere.example"]
    with closing(bare_stack.publisher(page_address=(bound, port), page_hosts=hosts)):
        answers = {name: fetch(f"http://127.0.0.1:{port}/", headers={"Host": name})[0] for name in names}
    assert answers == {name: 403 if name in refused else 200 for name in names}
