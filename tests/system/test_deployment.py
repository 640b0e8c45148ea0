"""The deployment files, by their own checkers and against the command line."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from typer.main import get_command

from slant_core.watching.surprise import ALARMING
from streamer.cli import app
from streamer.cli.options import _SPECS
from tests.support.data import ROOT
from tests.support.monitoring import ALERTS, RULES
from tests.support.tools import tool

DEPLOY = ROOT / "deploy"
MANIFESTS = [*sorted((DEPLOY / "kubernetes").iterdir()), DEPLOY / "secret.example.yaml"]
RULE_TESTS = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]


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
    assert sorted(name for name, *_ in commands) == sorted(["consume", "publish", "refit", "serve"] * 2)
    for name, *flags in commands:
        get_command(app).commands[name].make_context(name, flags)


def test_every_alert_has_a_runbook_entry_and_a_test():
    names = [rule["alert"] for rule in ALERTS]
    assert re.findall(r"^### (Slant\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == names
    assert [rule["annotations"]["runbook"] for rule in ALERTS] == [f"docs/runbook.md#{n.lower()}" for n in names]
    cases = [case["alert_rule_test"][0] for case in RULE_TESTS]
    assert list(dict.fromkeys(case["alertname"] for case in cases if case["exp_alerts"])) == names


def in_namespace(inputs, name):
    """The series of a rule's test, as one address of this namespace would serve them."""
    moved = []
    for each in inputs:
        metric, _, labels = each["series"].removesuffix("}").partition("{")
        moved.append(each | {"series": f'{metric}{{instance="{name}",{labels}}}'})
    info = f'slant_namespace_info{{instance="{name}",slant_namespace="{name}"}}'
    return [*moved, {"series": info, "values": "1x2100"}]


@pytest.mark.slow
def test_every_alert_fires_for_the_namespace_at_fault_and_not_for_a_healthy_one_beside_it(tmp_path):
    tests = []
    for name in (rule["alert"] for rule in ALERTS if rule["alert"] != "SlantRoleMissing"):  # it has its own cases
        cases = [case for case in RULE_TESTS if case["alert_rule_test"][0]["alertname"] == name]
        healthy = next(case for case in cases if not case["alert_rule_test"][0]["exp_alerts"])
        faulty = next(case for case in cases if case["alert_rule_test"][0]["exp_alerts"])
        check = faulty["alert_rule_test"][0]
        label = {"slant_namespace": "shop"}
        alerts = [each | {"exp_labels": each["exp_labels"] | label} for each in check["exp_alerts"]]
        inputs = in_namespace(faulty["input_series"], "shop") + in_namespace(healthy["input_series"], "news")
        tests.append({"interval": "1m", "input_series": inputs, "alert_rule_test": [check | {"exp_alerts": alerts}]})
    document = {"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": tests}
    (tmp_path / "tests.yml").write_text(yaml.safe_dump(document))
    result = subprocess.run([tool("promtool"), "test", "rules", tmp_path / "tests.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_page_that_compose_opens_to_all_interfaces_has_its_hosts():
    server = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["serve"]
    assert "0.0.0.0:9471" in server["command"]
    assert "localhost" in _SPECS["page_hosts"].parse(server["environment"]["SLANT_PAGE_HOSTS"])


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
    limits = re.findall(r"_surprise\{[^>]*> (\S+)", RULES.read_text())
    (marked,) = re.findall(r"ALARMING = (.*);", (ROOT / "streamer/serve/static/subjects.js").read_text())
    assert set(map(float, limits)) == {ALARMING} == {float(marked)}
