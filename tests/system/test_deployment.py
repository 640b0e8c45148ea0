"""The deployment files, by their own checkers and against the command line."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from typer.main import get_command

from streamer.cli import app
from streamer.cli.options import _SPECS
from streamer.publish.surprise import ALARMING
from tests.support.data import ROOT
from tests.support.tools import tool

DEPLOY = ROOT / "deploy"
MANIFESTS = [*sorted((DEPLOY / "kubernetes").iterdir()), DEPLOY / "secret.example.yaml"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "Dockerfile"],
        ["kubernetes-validate", "--strict", *MANIFESTS],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "deploy/compose.yaml"],
        ["promtool", "check", "config", "deploy/prometheus/prometheus.yml"],
        ["promtool", "test", "rules", "deploy/prometheus/alerts.test.yml"],
    ],
    ids=lambda command: " ".join(command[:2]),
)
def test_checker(command):
    result = subprocess.run([tool(command[0]), *command[1:]], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_variable_and_command_is_one_that_slant_takes():
    documents = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]
    roles = [
        each for each in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values() if "build" in each
    ]
    variables = [
        each.get("data") or each.get("stringData") or each.get("environment") or {} for each in documents + roles
    ]
    variables.append(dict(re.findall(r"(SLANT_\w+)=(\S+)", (ROOT / "Dockerfile").read_text())))
    assert sum(map(len, variables)) > 10
    for name, value in (pair for each in variables for pair in each.items()):
        _SPECS[name.removeprefix("SLANT_").lower()].parse(value)
    pods = [each["spec"]["template"]["spec"] for each in documents if each["kind"] == "Deployment"]
    commands = [*(pod["containers"][0]["args"] for pod in pods), *(role["command"] for role in roles)]
    assert sorted(name for name, *_ in commands) == sorted(["consume", "publish", "refit"] * 2)
    for name, *flags in commands:
        get_command(app).commands[name].make_context(name, flags)


def test_every_alert_has_a_runbook_entry_and_a_test():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    names = [rule["alert"] for rule in group["rules"]]
    assert re.findall(r"^### (Slant\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == names
    assert [rule["annotations"]["runbook"] for rule in group["rules"]] == [
        f"docs/runbook.md#{n.lower()}" for n in names
    ]
    cases = [
        case["alert_rule_test"][0]
        for case in yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    ]
    assert list(dict.fromkeys(case["alertname"] for case in cases if case["exp_alerts"])) == names


def test_the_image_installs_the_versions_that_are_tested():
    image, tested = (
        set(re.findall(r"^\S+==\S+", (place / "requirements.lock").read_text(), re.M)) for place in (DEPLOY, ROOT)
    )
    assert image and image <= tested


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()  # no folder can be made below a file, not even by root
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    program = "from slant_core import *; print(State.of(Messages.of('a', [0], [2])).population().sentiment)"
    result = subprocess.run([sys.executable, "-c", program], env=os.environ | nowhere, capture_output=True, text=True)
    assert result.stdout == "2.0\n", result.stderr


def test_the_alerts_call_unusual_what_the_page_marks():
    limits = re.findall(r"_surprise\{.*> (\S+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert set(map(float, limits)) == {ALARMING}
