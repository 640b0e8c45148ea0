"""The limits on a file. Each is checked before the memory or the time that it guards is spent."""

import re
from pathlib import Path

import numpy as np

from slant_core.errors import InputError

from ..messages.documents import MAX_DEPTH

MAX_LINE_BYTES = 2**23
MAX_COLUMNS = 20_000  # a spreadsheet has 16,384
MAX_NAME_LENGTH = 1000  # a nested field's name repeats those of all its parents
MAX_RATIO = 200  # of what is unpacked to what was packed
ANY_RATIO_BYTES = 2**25

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def too_many_columns(where: Path | str) -> InputError:
    return InputError(f"{where} has more than the limit of {MAX_COLUMNS:,} columns; export only those that are needed")


def too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested too deeply: over {MAX_DEPTH} levels")


def ends_too_deep(json: bytes) -> bool:
    """Of the beginning of a document."""
    bare = _STRING.sub(b"", json)
    depth = sum(map(bare.count, b"[{")) - sum(map(bare.count, b"]}"))
    return depth > MAX_DEPTH + 2  # its rows may be in an array, and that in an object


def is_too_dense(unpacked: int, packed: int) -> bool:
    return unpacked > max(MAX_RATIO * packed, ANY_RATIO_BYTES)


class LineLimit:
    """Watches a text go by in chunks, which are shorter than the limit."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._line = 1
        self._length = 0  # of the line so far

    def check(self, chunk: bytes) -> None:
        ends = [place for end in b"\n\r" if (place := chunk.find(end)) >= 0]
        self._length += min(ends, default=len(chunk))
        if self._length > MAX_LINE_BYTES:
            raise InputError(f"{self._path}, line {self._line}, is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        if ends:
            self._length = len(chunk) - 1 - max(map(chunk.rfind, b"\n\r"))
            codes = np.frombuffer(chunk, np.uint8)
            self._line += int(np.count_nonzero(codes == ord("\n")) or np.count_nonzero(codes == ord("\r")))
