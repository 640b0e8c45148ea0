"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def return_free_memory() -> None:
    """Or else a process keeps the size of its highest peak."""
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
