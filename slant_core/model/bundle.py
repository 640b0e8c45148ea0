"""Named arrays as an uncompressed NumPy archive, of which a few rows can be read without the rest.

The archive's comment, which ends the file, says in JSON where each array's bytes begin, and its type and shape.
"""

import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Self, TypeAlias

import numpy as np

Arrays: TypeAlias = dict[str, np.ndarray]
Span: TypeAlias = tuple[int, int]  # the first, and the one after the last
ReadSpans: TypeAlias = Callable[[Sequence[Span]], list[bytes]]

_LAST_RECORD = b"PK\x05\x06"  # of a ZIP archive
_BYTES_TO_COMMENT = 18


def bundled(arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    contents = {}
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)
                contents[name] = (buffer.tell() - array.nbytes, array.dtype.str, array.shape)
        archive.comment = json.dumps(contents, separators=(",", ":")).encode()
    return buffer.getvalue()


def json_array(value: object) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


class Bundle:
    """A file that is elsewhere. Each read asks for its bytes once."""

    def __init__(self, comment: bytes, read: ReadSpans) -> None:
        self._contents = json.loads(comment)
        self._read = read

    @classmethod
    def ending_in(cls, tail: bytes, read: ReadSpans) -> Self | None:
        """None for an archive that has no table of contents."""
        _, found, record = tail.rpartition(_LAST_RECORD)
        comment = record[_BYTES_TO_COMMENT:]
        return cls(comment, read) if found and comment else None

    def __contains__(self, name: str) -> bool:
        return name in self._contents

    def length(self, name: str) -> int:
        _, _, shape = self._contents[name]
        return int(shape[0])

    def whole(self, name: str) -> np.ndarray:
        return self.span(name, (0, self.length(name)))

    def span(self, name: str, rows: Span) -> np.ndarray:
        return self.gather({name: [rows]})[name]

    def gather(self, wanted: Mapping[str, Sequence[Span]]) -> Arrays:
        """Of each array, these spans of rows, joined."""
        found = iter(self._read([self._bytes_of(name, rows) for name, spans in wanted.items() for rows in spans]))
        arrays = {}
        for name, spans in wanted.items():
            _, dtype, shape = self._contents[name]
            content = bytearray().join(islice(found, len(spans)))
            arrays[name] = np.frombuffer(content, dtype).reshape(-1, *shape[1:])
        return arrays

    def _bytes_of(self, name: str, rows: Span) -> Span:
        offset, dtype, shape = self._contents[name]
        first, stop = map(int, rows)
        if not 0 <= first <= stop <= shape[0]:
            raise ValueError(f"{name} has no rows {first} to {stop}")
        width = np.dtype(dtype).itemsize * math.prod(shape[1:])
        return offset + first * width, offset + stop * width
