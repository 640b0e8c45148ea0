"""Named arrays as an uncompressed NumPy archive, of which a few rows can be read without the rest.

The archive's comment, which ends the file, says in JSON where each array's bytes begin, and its type and shape.
ZIP's own checksums cover only whole arrays. So the last array, `checksums`, has a CRC-32 for each block of the bytes
before it, and the comment's `checked` has a block's size, the number of those bytes, and a CRC-32 of its other parts.
Files of earlier releases have neither.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import IO, Any, Self, TypeAlias

import numpy as np

Arrays: TypeAlias = dict[str, np.ndarray]
Span: TypeAlias = tuple[int, int]  # the first, and the one after the last
ReadSpans: TypeAlias = Callable[[Sequence[Span]], list[bytes]]

BLOCK_BYTES = 4080  # Redis holds each as a piece; with its own header, one fills an allocation of 4 KiB
MAX_RATIO = 100  # of the arrays' size to the file's, should someone have compressed it
ANY_RATIO_BYTES = 2**25
_CHECKSUMS = "checksums"
_CHECKED = "checked"
_ENCRYPTED = 1  # among a member's flags
_LAST_RECORD = b"PK\x05\x06"  # of a ZIP archive
_BYTES_TO_COMMENT = 18


def bundled(arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    contents = {}
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, array: np.ndarray) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)
                contents[name] = (buffer.tell() - array.nbytes, array.dtype.str, array.shape)

        for name, array in arrays.items():
            if name != _CHECKSUMS:
                add(name, array)
        covered = buffer.tell()
        add(_CHECKSUMS, _checksums(buffer.getbuffer(), BLOCK_BYTES))
        archive.comment = _compact(contents | {_CHECKED: (BLOCK_BYTES, covered, zlib.crc32(_compact(contents)))})
    return buffer.getvalue()


def unbundled(content: IO[bytes], only: str | None = None) -> Arrays:
    """All arrays, or only one. None is allocated before the file is known to hold it."""
    most = max(MAX_RATIO * content.seek(0, io.SEEK_END), ANY_RATIO_BYTES)
    with zipfile.ZipFile(content) as archive:
        _table_of_contents(archive.comment or b"{}")  # ZIP does not notice that its comment is changed or cut short
        members = [archive.getinfo(f"{only}.npy")] if only else archive.infolist()
        if sum(member.file_size for member in members) > most:
            raise ValueError(f"it unpacks to more than {MAX_RATIO} times its size")
        return {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}


def json_array(value: object) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


class Bundle:
    """A file that is elsewhere. Each read asks for its bytes once."""

    def __init__(self, comment: bytes, read: ReadSpans) -> None:
        self._contents, self._checked = _table_of_contents(comment)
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
        read = self._read_checked if self._checked else self._read
        found = iter(read([span for name, spans in wanted.items() for span in self._bytes_of(name, spans)]))
        arrays = {}
        for name, spans in wanted.items():
            _, dtype, shape = self._contents[name]
            content = bytearray().join(islice(found, len(spans)))
            arrays[name] = np.frombuffer(content, dtype).reshape(-1, *shape[1:])
        return arrays

    def _read_checked(self, spans: Sequence[Span]) -> list[bytes]:
        size, covered, _ = self._checked
        if any(not 0 <= first <= stop <= covered for first, stop in spans):
            raise ValueError("its checksums do not cover its arrays")
        numbers = sorted(set().union(*(blocks_of(span, size) for span in spans)))
        blocks = [(number * size, min((number + 1) * size, covered)) for number in numbers]
        sums = self._bytes_of(_CHECKSUMS, [(number, number + 1) for number in numbers])
        found = iter(self._read([*blocks, *sums]))
        known = dict(zip(numbers, found, strict=False))
        for (number, block), checksum in zip(known.items(), found, strict=True):
            if zlib.crc32(block) != int.from_bytes(checksum, "little"):
                raise ValueError(f"block {number} does not match its checksum")
        return [cut_from(known, span, size) for span in spans]

    def _bytes_of(self, name: str, spans: Sequence[Span]) -> list[Span]:
        offset, dtype, shape = self._contents[name]
        for first, stop in spans:
            if not 0 <= first <= stop <= shape[0]:
                raise ValueError(f"{name} has no rows {first} to {stop}")
        width = np.dtype(dtype).itemsize * math.prod(shape[1:])
        return [(offset + int(first) * width, offset + int(stop) * width) for first, stop in spans]


def blocks_of(span: Span, size: int) -> range:
    first, stop = span
    return range(first // size, -(-stop // size))


def cut_from(blocks: Mapping[int, bytes], span: Span, size: int) -> bytes:
    first, stop = span
    number, start = divmod(first, size)
    is_in_one = 0 < stop - first <= size - start
    content = blocks[number] if is_in_one else b"".join(blocks[each] for each in blocks_of(span, size))
    return content[start : start + stop - first]


def _checksums(content: memoryview, size: int) -> np.ndarray:
    with content:
        return np.array([zlib.crc32(content[first : first + size]) for first in range(0, len(content), size)], "<u4")


def _compact(contents: Mapping[str, Any]) -> bytes:
    return json.dumps(contents, separators=(",", ":")).encode()


def _table_of_contents(comment: bytes) -> tuple[dict[str, Any], Any]:
    contents = json.loads(comment)
    checked = contents.pop(_CHECKED, None)
    if (checked or _CHECKSUMS in contents) and (not checked or checked[2] != zlib.crc32(_compact(contents))):
        raise ValueError("its table of contents does not match its checksum")
    return contents, checked


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & _ENCRYPTED:
        raise ValueError(f"{member.filename} is encrypted, or packed by an unknown method")
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        # Then it is read to its end, which is where ZIP compares its checksum.
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError(f"{member.filename} does not hold the numbers that it claims")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
