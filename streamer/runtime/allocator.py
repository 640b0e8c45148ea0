"""Giving freed memory back to the system."""

import ctypes
import os
from contextlib import suppress

_M_ARENA_MAX = -8
# The consumer's size is steady without help, and its threads allocate for every message.
_ROLES_WITH_PEAKS = ("publish", "refit")


def prepare_allocators(command: str) -> None:
    """So that `return_free_memory` reaches everything. It must come before any thread starts, and before Arrow loads.

    Arrow's own pool keeps freed memory for each thread, and glibc up to 64 MB at the top of each thread's heap.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if command in _ROLES_WITH_PEAKS and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def return_free_memory() -> None:
    """Or else a process keeps the size of its highest peak."""
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
