import os
import subprocess
import sys

import pytest

from tests.support.data import ROOT

MODULE = """
from typing import NamedTuple
from slant_core.numerics.jit import kernel

class {name}(NamedTuple):
    value: float

@kernel
def doubled(holder):
    return 2 * holder.value

print(doubled({name}(2.0)), doubled.stats.cache_hits.total())
"""


@pytest.mark.slow
def test_a_cache_that_an_earlier_release_left_is_replaced(tmp_path):
    def run():
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.check_output([sys.executable, "-Bc", "import module"], cwd=tmp_path, env=environment).split()

    for name in ("Before", "AfterIt"):
        (tmp_path / "module.py").write_text(MODULE.format(name=name))
        assert run() == [b"4.0", b"0"]
    assert run() == [b"4.0", b"1"]
