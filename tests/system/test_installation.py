"""The product runs from its wheel, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.support import reference
from tests.support.data import ROOT, community, write_csv


def test_the_minimum_versions_that_ci_runs_are_the_declared_ones():
    declared = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    locked = re.findall(r"^(\S+)==(\S+)", (ROOT / ".ci/minimum.lock").read_text(), re.MULTILINE)
    for requirement in declared:
        (bound,) = requirement.specifier
        # A later Python may need a later version.
        assert min(Version(version) for name, version in locked if name == requirement.name) == Version(bound.version)


def borrow_compiled_kernels(packages):
    """Compiling them again would take minutes. numba knows a source file by its size and time."""
    for package in ("slant_core", "streamer"):
        for source in (ROOT / package).rglob("*.py"):
            installed = packages / source.relative_to(ROOT)
            shutil.copystat(source, installed)
            (cache := installed.parent / "__pycache__").mkdir(exist_ok=True)
            for kernel in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ci]"):
                shutil.copy(kernel, cache)


@pytest.mark.slow
def test_demo_and_replay_run_from_the_wheel(tmp_path):
    def run(*command, **options):
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    pip = [sys.executable, "-m", "pip"]
    run(*pip, "wheel", "--no-deps", "--no-index", "--no-build-isolation", ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env/bin/python"
    run(*pip, "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed. On PYTHONPATH their folder's link to the checkout is not followed.
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    assert str(tmp_path) in run(python, "-c", "import streamer; print(streamer.__file__)", env=environment)
    borrow_compiled_kernels(next(tmp_path.glob("env/lib/python*/site-packages")))

    rows = reference.rows_of(community(days=1)[2])
    file = write_csv(tmp_path / "messages.csv", "user,time,sentiment", rows)
    assert f"Replayed {len(rows):,} messages" in run("env/bin/slant", "replay", file, env=environment)
    demo = ["env/bin/slant", "demo", "--run-for", "6s", "--metrics-address", "127.0.0.1:0"]
    assert "redis://127.0.0.1" in run(*demo, env=environment)
