import gc
import json
import logging
import os
import sys
import threading
from collections import Counter
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

from streamer.cli import app
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_program, redis_server

pytest.register_assert_rewrite("tests.support")

from tests.support.brokers import apache_kafka_available, kafka_jars, start_kafka  # noqa: E402
from tests.support.stack import Stack  # noqa: E402

KAFKA = "Apache Kafka" if apache_kafka_available() else "librdkafka's built-in cluster (Java or Maven is missing)"


def pytest_addoption(parser):
    parser.addoption(
        "--complete", action="store_true", help="run the slow tests too, and fail without Apache Kafka or on a skip"
    )
    parser.addoption("--long", action="store_true", help="run the long tests too, and the long form of chaos")


def pytest_configure(config):
    if config.getoption("--complete") and not apache_kafka_available():
        raise pytest.UsageError("--complete needs Java and Maven, to run Apache Kafka")
    if config.getoption("numprocesses") and apache_kafka_available():
        kafka_jars()  # once, before the workers all want them


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays, so searching it for garbage again and again would only cost time."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    # The slowest files come first, so that no worker is left with one at the end.
    slow_tests = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (item.path.parent.name != "system", -slow_tests[item.path]))
    if config.getoption("--long"):
        return
    left_out = {"long"} if config.getoption("--complete") else {"long", "slow"}
    is_wanted = {item: left_out.isdisjoint(mark.name for mark in item.iter_markers()) for item in items}
    config.hook.pytest_deselected(items=[item for item in items if not is_wanted[item]])
    items[:] = [item for item in items if is_wanted[item]]


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"Kafka tests run on {KAFKA}.")
    terminalreporter.write_line(f"Redis tests run on {redis_program()}.")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--complete") and reporter.stats.get("skipped"):
        reporter.write_line("\n--complete allows no skipped test", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Why a process did not do what a test waited for is in that process's log."""
    report = yield
    if report.failed and (folder := getattr(item, "funcargs", {}).get("tmp_path")):
        for log in sorted(folder.glob("*.log")):
            report.sections.append((f"End of {log.name}", log.read_text(errors="replace")[-2000:]))
    return report


@pytest.fixture(autouse=True)
def _own_settings_only(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLANT_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def kafka():
    with start_kafka() as broker:
        yield broker


@pytest.fixture
def apache_kafka(kafka):
    if not kafka.real:
        pytest.skip("needs Apache Kafka, and so Java and Maven")
    return kafka


@pytest.fixture
def valkey():
    with redis_server(free_port()) as server:
        yield server


@pytest.fixture
def bare_stack(kafka, valkey, tmp_path):
    """A stack whose topic does not exist yet."""
    stack = Stack(kafka, valkey.connection_url, tmp_path)
    yield stack
    stack.close()


@pytest.fixture
def stack(bare_stack):
    bare_stack.kafka.create_topic(bare_stack.topic)
    return bare_stack


class Result(NamedTuple):
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def slant(monkeypatch):
    """Run a command in this process, and check its exit code."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(logging.root, "handlers", logging.root.handlers[:])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    monkeypatch.setattr("sys.excepthook", sys.excepthook)
    monkeypatch.setattr("threading.excepthook", threading.excepthook)

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return Result(result.stdout, result.stderr)

    return run
