"""Fuzz for a stated time, and stop at the first finding. Further arguments, such as `-k NAME`, go to pytest.

The tests run in another process, which notes each example before it tries it. So the example can be shown even if
it crashes the interpreter, or never ends.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

HERE = Path(__file__).parent


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--minutes", type=float, default=20, help="how long to run")
    parser.add_argument("--megabytes", type=int, default=4096, help="the most memory for the tests' process")
    parser.add_argument("--example-seconds", type=float, default=30, help="the most time for one example")
    parser.add_argument("--tests", type=Path, default=HERE, help="a folder or a file of tests")
    options, for_pytest = parser.parse_known_args()

    began = time.time()
    end = began + 60 * options.minutes
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder)
        while not (status := _run_each_test(options, end, notes, for_pytest)) and time.time() < end:
            pass
        examples = Counter(_text(notes / "examples").splitlines())
        last = _text(notes / "last").partition("\0")[0]

    for test, count in sorted(examples.items()):
        print(f"{count:>10,}  {test}")
    print(f"Ran {examples.total():,} examples of {len(examples)} tests in {(time.time() - began) / 60:.1f} minutes.")
    if status:
        print(f"The tests ended with status {status}.", f"The last example to fail or hang was\n{last}" if last else "")
    elif not examples:
        print("No example was tried.")
    else:
        print("No finding.")
    return int(bool(status) or not examples)


def _run_each_test(options, end, notes, for_pytest):
    command = [sys.executable, "-m", "pytest", options.tests, "-p", "tests.fuzz.limits", "--hypothesis-profile=long"]
    command += ["--long", "--exitfirst", "--quiet", "--timeout=0", f"--fuzz-until={end}", f"--fuzz-notes={notes}"]
    command += [f"--fuzz-megabytes={options.megabytes}", f"--fuzz-example-seconds={options.example_seconds}"]
    # Each thread's arena would count against the cap, however little of it is used.
    environment = os.environ | {"MALLOC_ARENA_MAX": "2", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    return subprocess.run([*command, *for_pytest], cwd=HERE.parents[1], env=environment, check=False).returncode


def _text(path):
    return path.read_text() if path.exists() else ""


if __name__ == "__main__":
    sys.exit(main())
