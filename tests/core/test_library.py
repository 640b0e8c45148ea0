import doctest
import re
import subprocess
import sys

import pytest

import slant_core.data
import streamer
from tests.support.data import ROOT


def test_the_example_in_the_docs_runs_without_the_service(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)
    check = "import sys; assert not {'streamer', 'redis', 'confluent_kafka', 'prometheus_client'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", example + check], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "stable" in done.stdout


def test_docstring_examples():
    assert doctest.testmod(slant_core.data) == (0, 1)


@pytest.mark.parametrize("package", [slant_core, streamer])
def test_every_public_name_resolves(package):
    assert all(getattr(package, name).__name__ == name for name in package.__all__)
