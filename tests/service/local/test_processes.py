"""`slant run` and `slant demo`, as real processes."""

import json
import subprocess

import psutil
import pytest
import redis

from tests.support import reference
from tests.support.data import community, write_csv
from tests.support.stack import SLANT, Running, eventually

ROWS = reference.rows_of(community()[2])


def alive(processes):
    return [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_run_serves_all_roles_and_restarts_one_that_dies(slant, stack):
    slant("send", write_csv(stack.folder / "m.csv", "user,time,sentiment", ROWS[:1000]), *stack.kafka_flags)
    service = stack.start("run", "--refit-every", "1s", "-X", "session.timeout.ms=3000")
    eventually(lambda: any('slant_model_info{kind="adaptive"' in name for name in service.metrics()))
    eventually(lambda: service.metrics()['slant_messages_total{outcome="applied"}'] == 1000)
    metrics = service.metrics()
    assert metrics["slant_archived_messages_total"] == 1000
    assert metrics["slant_forecast_published_timestamp_seconds"] > 0
    assert sum(name.startswith("process_resident_memory_bytes") for name in metrics) == 3

    parent = psutil.Process(service.process.pid)
    next(child for child in parent.children() if "consume" in child.cmdline()).kill()
    stack.send(ROWS[1000:])
    eventually(lambda: stack.client.status().messages == len(ROWS))
    children = parent.children(recursive=True)
    service.stop()
    assert not alive(children)
    stack.assert_state_is(ROWS)


@pytest.mark.slow
def test_run_stops_when_a_role_cannot_go_on(stack):
    service = stack.start("run", "--follows", "nowhere.csv")
    assert service.process.wait(60) == 2
    assert "nowhere.csv" in service.output and "Traceback" not in service.output


@pytest.fixture
def demo(tmp_path):
    running = Running([*SLANT, "demo", "--metrics-address", "127.0.0.1:0"], tmp_path / "demo.log")
    yield running
    running.process.kill()
    running.process.wait()


@pytest.mark.slow
def test_the_demo_shows_forecasts_errors_and_a_refit_and_leaves_nothing(demo):
    url, key = demo.wait_for(r"redis-cli -u (\S+) GET (\S+)").groups()
    demo.wait_for(r"model [0-9a-f]{12} .* MSE 1h")
    assert "simulated" in demo.output
    assert json.loads(redis.Redis.from_url(url).get(key))["forecasts"].keys() == {"1h", "6h", "24h"}
    metrics = demo.metrics()
    assert metrics['slant_refits_total{outcome="activated"}'] >= 1 and metrics['slant_forecast_mse{horizon="1h"}'] > 0
    family = psutil.Process(demo.process.pid).children(recursive=True)
    demo.stop()
    assert len(family) >= 5 and not alive(family)


@pytest.mark.slow
def test_a_killed_demo_leaves_nothing_either(demo):
    demo.wait_for("messages  model")
    family = psutil.Process(demo.process.pid).children(recursive=True)
    demo.process.kill()
    assert len(family) >= 5
    eventually(lambda: not alive(family))


def test_help_imports_no_client_and_no_numpy():
    command = [SLANT[0], "-X", "importtime", *SLANT[1:], "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in imported and {"redis", "confluent_kafka", "numpy"}.isdisjoint(imported)


@pytest.mark.slow
def test_lookups_import_no_numba_and_plain_ones_no_numpy(stack):
    stack.publisher().publish()
    stack.activate(community()[1])
    for flags, unwanted in (([], "numpy"), (["--live"], "numba")):
        command = [SLANT[0], "-X", "importtime", *SLANT[1:], "get", "u01", *flags, *stack.redis_flags]
        imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert " redis\n" in imported and f" {unwanted}\n" not in imported
