import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest


def tool(name):
    """The path of a program that not every machine has; without it, the test is skipped."""
    return (
        shutil.which(name, path=Path(sys.executable).parent)
        or shutil.which(name)
        or pytest.skip(f"needs {name}; `.ci/run` installs it")
    )


def cached(name, fill):
    """A folder that outlasts the run. It appears only once `fill` has filled it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "slant-streamer"
    if not (cache / name).exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            (draft := Path(work, name)).mkdir()
            fill(draft)
            with suppress(OSError):  # another worker was quicker
                draft.rename(cache / name)
    return cache / name
