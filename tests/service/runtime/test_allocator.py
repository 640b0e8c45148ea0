import platform
import subprocess
import sys
from contextlib import closing

import pytest

from streamer.local.children import Child
from tests.support import heaps
from tests.support.data import ROOT

AFTER_A_COMMAND = """
from streamer.__main__ import main
try:
    main()
except SystemExit:
    import pyarrow
    from tests.support import heaps
    print({})
"""
needs_glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have no such heaps")


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    monkeypatch.delenv("ARROW_DEFAULT_MEMORY_POOL", raising=False)
    monkeypatch.delenv("MALLOC_ARENA_MAX", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def after(command, expression):
    program = [sys.executable, "-c", AFTER_A_COMMAND.format(expression), command, "--help"]
    return subprocess.run(program, capture_output=True, text=True, check=True).stdout.split()[-1]


def test_the_command_has_arrow_use_the_allocator_that_gives_memory_back():
    assert after("refit", "pyarrow.default_memory_pool().backend_name") == "system"


@needs_glibc
@pytest.mark.parametrize("role", ["publish", "refit"])
def test_a_role_gives_back_what_its_threads_have_freed(role):
    assert float(after(role, "heaps.megabytes_kept()")) < heaps.USED_MEGABYTES / 4
    with closing(Child(role, heaps.answer_with_megabytes_kept)) as child:
        assert child.ask(timeout=60) < heaps.USED_MEGABYTES / 4


@needs_glibc
def test_the_operators_number_of_heaps_is_kept(monkeypatch):
    monkeypatch.setenv("MALLOC_ARENA_MAX", "16")
    assert float(after("refit", "heaps.megabytes_kept()")) > heaps.USED_MEGABYTES / 2
