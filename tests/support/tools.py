import shutil
import sys
from pathlib import Path

import pytest


def tool(name):
    """The path of a program that not every machine has; without it, the test is skipped."""
    return (
        shutil.which(name, path=Path(sys.executable).parent)
        or shutil.which(name)
        or pytest.skip(f"needs {name}; `.ci/run` installs it")
    )
