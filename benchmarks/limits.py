"""The time and the memory that `slant check` takes to refuse a file that is past a limit."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.oversized import HEADER, MILLION, OVERSIZED

# A small process starts it, since a child's peak memory begins at its parent's.
MEASURED = """
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
subprocess.run([sys.executable, "-m", "streamer", "check", sys.argv[1]], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss * 1024, usage.ru_utime + usage.ru_stime)
"""
OTHERS = {
    "a sound file of one row": lambda: HEADER + b"a,1700000000,1\n",
    "a plain line of 240 million commas": lambda: HEADER + b"," * 240 * MILLION,
}


def main():
    print("| File | Bytes | Seconds | Of the processor | Peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        for name, make in (OTHERS | {name: make for name, (make, _) in OVERSIZED.items()}).items():
            size = path.write_bytes(make())
            began = time.perf_counter()
            result = subprocess.run([sys.executable, "-c", MEASURED, path], capture_output=True, check=True)
            seconds = time.perf_counter() - began
            peak, processor = map(float, result.stdout.split())
            print(f"| {name} | {size:,} | {seconds:.1f} | {processor:.1f} | {peak / MILLION:.0f} |", flush=True)


if __name__ == "__main__":
    main()
