import os
import subprocess
import sys

POOL_AFTER_A_COMMAND = """
from streamer.__main__ import main
try:
    main()
except SystemExit:
    import pyarrow
    print(pyarrow.default_memory_pool().backend_name)
"""


def test_the_command_has_arrow_use_the_allocator_that_gives_memory_back():
    environment = {name: value for name, value in os.environ.items() if not name.startswith("ARROW")}
    command = [sys.executable, "-c", POOL_AFTER_A_COMMAND, "--help"]
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert output.split()[-1] == "system"
