import json
import socket
import subprocess
import threading
from contextlib import closing

import psutil
import pytest

from streamer.local.embedded import free_port
from streamer.runtime import loop
from streamer.runtime.endpoints import serve_endpoints
from tests.support.redis_servers import RedisProcess
from tests.support.stack import SLANT, Stack, eventually, fetch

OK = (200, "ok\n")


def test_a_stuck_work_loop_fails_healthz_while_metrics_are_still_served(stack, monkeypatch):
    publisher, stop, flowing = stack.publisher(stuck_after=60, publish_every=0.01), threading.Event(), threading.Event()
    publish = publisher.publish
    monkeypatch.setattr(publisher, "publish", lambda paced: flowing.wait() and publish(paced=paced))
    worker = threading.Thread(target=loop.run, args=(publisher, stop), daemon=True)
    with serve_endpoints(publisher.metrics.registry, publisher.health.report, ("127.0.0.1", 0)) as url:
        worker.start()
        healthz = url.replace("metrics", "healthz")
        eventually(lambda: stack.clock.skip(61) or fetch(healthz)[0] == 503)
        assert "has not moved" in fetch(healthz)[1] and fetch(url)[0] == 200
        flowing.set()
        eventually(lambda: fetch(healthz) == OK)
    stop.set()
    worker.join()


@pytest.mark.slow
def test_an_outage_makes_each_role_unready_but_leaves_it_alive(apache_kafka, tmp_path):
    server = RedisProcess(tmp_path / "redis")
    with closing(Stack(apache_kafka, server.url, tmp_path)) as stack:
        consumer, refit, publisher = roles = [stack.start(name) for name in ("consume", "refit", "publish")]
        eventually(lambda: all("does not exist" in role.probe("/readyz")[1] for role in (consumer, refit)))
        eventually(lambda: publisher.probe("/readyz") == OK)
        apache_kafka.create_topic(stack.topic)
        eventually(lambda: all(role.probe("/readyz") == OK for role in roles))
        server.kill()
        eventually(
            lambda: all(role.probe("/readyz")[0] == 503 and "Redis" in role.probe("/readyz")[1] for role in roles)
        )
        assert all(role.probe("/healthz") == OK for role in roles)
        server.start()
        eventually(lambda: all(role.probe("/readyz") == OK for role in roles))
        for role in roles:
            role.stop()
    server.kill()


@pytest.mark.slow
def test_an_unreachable_kafka_is_not_ready(stack):
    consumer = stack.start("consume", "--kafka", f"127.0.0.1:{free_port()}")
    eventually(lambda: "Kafka at" in consumer.probe("/readyz")[1])
    assert consumer.probe("/healthz") == OK


@pytest.mark.slow
def test_run_reports_a_frozen_role_and_all_its_processes_log_json(stack):
    service = stack.start("run", "--log-format", "json")
    eventually(lambda: service.probe("/readyz") == OK)
    child = next(child for child in psutil.Process(service.process.pid).children() if "publish" in child.cmdline())
    child.suspend()
    try:
        assert service.probe("/healthz") == (503, "publish: it does not answer\n")
    finally:
        child.resume()
    service.wait_for("consuming partitions")
    service.stop()
    lines = [json.loads(line) for line in service.output.splitlines()]
    assert all(line.keys() >= {"time", "level", "logger", "message"} for line in lines)
    assert len({line["process"] for line in lines}) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("publish --metrics-address {taken}", "cannot serve metrics"),
        ("publish --page-address {taken}", "cannot serve the page"),
        ("publish --page-address 9471", "HOST:PORT"),
        ("publish --log-format json --redis redis://127.0.0.1:port", '"level": "critical"'),
        ("consume --schema-registry 127.0.0.1:8081", "--schema-registry"),
        ("consume -X no.such.option=1", "no.such.option"),
        ("refit --follows-topic {topic}", "--follows-topic"),
        ("refit --force", "--once"),
        ("refit --keep-archive 0s", "--keep-archive"),
    ],
)
def test_a_wrong_address_or_setting_is_one_line(stack, command, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        name, *flags = command.format(taken=f"127.0.0.1:{taken.getsockname()[1]}", topic=stack.topic).split()
        places = stack.redis_flags + (stack.kafka_flags if name != "publish" else [])
        result = subprocess.run([*SLANT, name, *places, *flags], capture_output=True, text=True, cwd=stack.folder)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1) and cause in result.stderr
