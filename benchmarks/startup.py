"""How soon the command answers, beside an interpreter that only imports the Redis client.

python -m benchmarks.startup [--repeats N]
"""

import compileall
import subprocess
import sys
import threading
from functools import partial

from streamer.config.settings import Settings
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.publish.publisher import Publisher
from tests.support.data import ROOT
from tests.support.stack import SLANT

from .common import options, timed
from .figures import at_most, in_turns, print_table, spread

# The command keeps the garbage collector from searching modules, while it imports them and at exit.
IMPORT_ONLY = "import gc; gc.disable(); import redis; gc.freeze()"


def seconds_of(command: list[str]) -> float:
    return timed(subprocess.run, command, capture_output=True, check=True)[0]


def main() -> None:
    repeats = options(__doc__, repeats=11).repeats
    for package in ("streamer", "slant_core"):
        compileall.compile_dir(ROOT / package, quiet=1)  # as an install does
    with redis_server(free_port()) as valkey:
        Publisher(Settings(redis=valkey.connection_url), threading.Event()).publish()
        commands = {
            "`slant --help`": [*SLANT, "--help"],
            "`slant get`": [*SLANT, "get", "a", "--redis", valkey.connection_url],
            "For reference, importing the Redis client": [sys.executable, "-c", IMPORT_ONLY],
        }
        runs = in_turns(repeats, {name: partial(seconds_of, command) for name, command in commands.items()})
    rows = [[name, spread(times), at_most(0.5, times, " s") if "slant" in name else ""] for name, times in runs.items()]
    print_table(["Command", f"Seconds, of {repeats} starts", "Target"], rows)


if __name__ == "__main__":
    main()
