"""How much of what a thread has freed stays with the process."""

import re
import threading
from pathlib import Path

from streamer.runtime.allocator import return_free_memory

USED_MEGABYTES = 20


def megabytes_kept():
    before = _resident_megabytes()
    thread = threading.Thread(target=_use_memory)
    thread.start()
    thread.join()
    return _resident_megabytes() - before


def answer_with_megabytes_kept(parent):
    parent.answer_with(megabytes_kept)
    parent.stop.wait()


def _use_memory():
    for _ in range(2):  # glibc maps the first block apart, and takes later ones of that size from a heap
        assert b"x" * (USED_MEGABYTES * 10**6)


def _resident_megabytes():
    return_free_memory()
    return int(re.findall(r"VmRSS:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000
