"""The long run notices each kind of finding, and shows its example."""

import subprocess
import sys

import pytest

from tests.support.data import ROOT

TEST = """
import ctypes, time
from hypothesis import example, given, strategies

@given(strategies.integers(0, 9))
@example(1)
@example(2)
@example(4242)
def test_it(number):
    if number == 4242:
        {}
"""


def fuzz(tmp_path, statement, minutes):
    (tmp_path / "test_it.py").write_text(TEST.format(statement))
    (tmp_path / "conftest.py").write_text(
        "from tests.fuzz.conftest import *\ndef pytest_addoption(parser): parser.addoption('--long', action='count')"
    )
    flags = ["--tests", tmp_path, "--minutes", minutes, "--example-seconds", "1", "--megabytes", "1000"]
    return subprocess.run([sys.executable, "-m", "tests.fuzz.run", *flags], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("statement", ["assert False", "ctypes.string_at(0)", "time.sleep(60)", "bytes(2**31)"])
def test_a_finding_stops_it(tmp_path, statement):
    result = fuzz(tmp_path, statement, "5")
    assert result.returncode == 1
    assert "test_it with {'number': 4242}" in result.stdout


@pytest.mark.slow
def test_without_a_finding_it_says_how_much_it_ran(tmp_path):
    result = fuzz(tmp_path, "pass", "0.01")
    assert result.returncode == 0
    assert "examples of 1 tests" in result.stdout
