"""A retry loop backs off and shows; a one-off command does not wait for what will not come."""

import socket
from types import SimpleNamespace

import pytest

from streamer.config.settings import Settings
from streamer.errors import UnavailableError
from streamer.local import supervisor
from streamer.runtime.health import Health
from streamer.runtime.loop import patiently
from streamer.runtime.metrics import RoleMetrics
from tests.support import reference
from tests.support.data import community
from tests.support.stack import eventually

ROWS = reference.rows_of(community(days=1)[2])


def test_a_role_stays_unready_through_the_attempts_between_its_failures():
    role = SimpleNamespace(health=Health(Settings()), metrics=RoleMetrics("test"))
    pauses = []
    stop = SimpleNamespace(wait=pauses.append)
    shown = []

    def attempt():
        role.health.beat()  # as a fit's progress does
        patiently(lambda: None, stop, role)  # as a rebalance does
        shown.append(role.health.report().unready)
        if len(shown) < 8:
            raise UnavailableError("it is down")

    patiently(attempt, stop, role)
    assert shown == [None] + 7 * ["it is down"]
    assert pauses == [0.1, 0.2, 0.4, 0.8, 1.6, 2.0, 2.0]
    assert role.health.report().unready is None


def test_a_role_that_keeps_crashing_is_started_less_and_less_often(monkeypatch):
    clock = SimpleNamespace(now=0)
    starts = []

    def crashed_child(name, *_):
        starts.extend([clock.now] if name == "consume" else [])
        return SimpleNamespace(process=SimpleNamespace(poll=lambda: 1), close=lambda: None, dismiss=lambda: None)

    monkeypatch.setattr(supervisor, "Child", crashed_child)
    monkeypatch.setattr(supervisor, "time", SimpleNamespace(monotonic=lambda: clock.now))
    with supervisor.Supervisor(Settings()) as running:
        while clock.now < 100:
            clock.now += 1
            running.check()
    assert starts == [0, 3, 8, 17, 34, 65, 96]


@pytest.mark.parametrize("command", ["hmget", "hset"])
def test_a_one_off_run_exits_when_redis_denies_it_a_command(slant, stack, command):
    stack.send(ROWS)
    stack.redis.execute_command("ACL", "SETUSER", "limited", "on", ">secret", "~*", "+@all", f"-{command}")
    login = ["--redis", stack.redis_url.replace("//", "//limited:secret@")]
    result = slant("consume", "--until-caught-up", *stack.kafka_flags, *stack.redis_flags, *login, code=1)
    unnamed = "can't run this command"  # Redis 7.0 does not say which a script was refused
    assert any(words in result.err.splitlines()[-1] for words in (f"'{command}'", unnamed))


def test_a_one_off_run_does_without_the_addresses_that_its_container_s_role_holds(slant, stack, monkeypatch):
    stack.send(ROWS)
    stack.consume()
    refit = ["refit", "--once", "--archive", stack.folder, *stack.kafka_flags, *stack.redis_flags]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setenv("SLANT_METRICS_ADDRESS", address)
        monkeypatch.setenv("SLANT_PAGE_ADDRESS", address)
        assert slant(*refit).out.strip() == stack.models.active_version()
        slant("publish", "--once", *stack.redis_flags)
        assert "cannot serve metrics" in slant(*refit, "--metrics-address", address, code=2).err
        assert "cannot serve" in slant("publish", *stack.redis_flags, code=2).err
    assert f"metrics at http://{address}" in slant(*refit).err


def test_a_probe_outlives_an_answer_that_it_did_not_expect(stack):
    stack.redis.set(stack.keys.layout, "not JSON")
    health = Health(stack.settings())
    with health.probing():
        eventually(lambda: "JSON" in health.report().unready)
        stack.redis.delete(stack.keys.layout)
        eventually(lambda: health.report().unready is None)
