"""A process says which version, role and namespace it is."""

import json
import subprocess
import sys

import pytest

from slant_core import __version__
from tests.support.stack import eventually


def test_the_version_is_printed(slant):
    assert slant("--version").out == f"slant {__version__}\n"


def test_a_role_has_its_name_and_namespace_on_every_json_line(slant, valkey, monkeypatch):
    monkeypatch.setenv("SLANT_TOPIK", "so that one line comes before the role starts")
    flags = ["--redis", valkey.connection_url, "--namespace", "shop", "--log-format", "json"]
    lines = list(map(json.loads, slant("publish", "--once", *flags).err.splitlines()))
    assert len(lines) > 1 and {(line["role"], line["namespace"]) for line in lines} == {("publish", "shop")}


def test_a_library_a_warning_and_a_crash_are_json_lines_with_the_context():
    program = """
import logging, threading, warnings
from streamer.runtime.logs import configure_logging
configure_logging(logging.INFO, "json", role="refit", namespace="shop")
logging.getLogger("librdkafka").error("away", extra={"partition": 3})
warnings.warn("careful")
thread = threading.Thread(target=lambda: 1 / 0)
thread.start()
thread.join()
[][0]
"""
    errors = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    lines = list(map(json.loads, errors.splitlines()))
    assert [(line["role"], line["namespace"]) for line in lines] == [("refit", "shop")] * 4
    assert lines[0]["partition"] == 3 and "ZeroDivisionError" in lines[2]["exception"]


@pytest.mark.slow
def test_under_run_each_process_logs_as_its_role_and_the_address_names_version_and_namespace(stack):
    service = stack.start("run", "--log-format", "json")

    def sources():
        lines = map(json.loads, service.output.split("\n")[:-1])
        return {(line["process"], line["role"], line["namespace"]) for line in lines}

    eventually(lambda: len({process for process, *_ in sources()}) == 4)
    metrics = service.metrics()
    service.stop()
    assert sorted(source[1:] for source in sources()) == [
        (role, stack.name) for role in ("consume", "publish", "refit", "run")
    ]
    assert metrics[f'slant_build_info{{version="{__version__}"}}'] == 1
    assert metrics[f'slant_namespace_info{{slant_namespace="{stack.name}"}}'] == 1
