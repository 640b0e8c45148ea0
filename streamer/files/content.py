"""A file's bytes, unpacked if it is gzipped, and within the limits on size and on a line's length."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from slant_core.errors import InputError

from .limits import ANY_RATIO_BYTES, MAX_RATIO, LineLimit, ends_too_deep, is_too_dense, too_deep

GZIP = b"\x1f\x8b"
PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"
WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
# A title such as "[Export of Monday]" is no array.
JSON = re.compile(rb"(?:\s*+(?:#|//).*\n)*+\s*+(?:\{|\[\s*+[\[\]{])")
MAX_GZIP_BYTES = 2**33
HELD_BYTES = 2**27  # a larger file is checked to its end before it is kept
_CHUNK_BYTES = 2**20
_JSON_LINES = re.compile(rb"\s*+\{[^\r\n]*\}[ \t]*+[\r\n]")
_MARK_BYTES = b"\xef\xbb\xbf\xff\xfe"  # of any byte-order mark


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return _read(file if file.seekable() else io.BytesIO(file.read()), path)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _read(file: BinaryIO, path: Path) -> bytes:
    is_packed = file.read(len(GZIP)) == GZIP
    file.seek(0)
    source = gzip.GzipFile(fileobj=file) if is_packed else file
    chunks = iter(lambda: source.read(_CHUNK_BYTES), b"")
    held = io.BytesIO()
    size = 0
    for chunk in _with_short_lines(_not_too_large(chunks, file, path) if is_packed else chunks, path):
        size += len(chunk)
        if size <= HELD_BYTES and is_packed:  # a plain file is quick to read again
            held.write(chunk)
    if held.tell() == size:
        return held.getvalue()
    held.close()
    source.seek(0)
    return source.read(size)


def _not_too_large(chunks: Iterator[bytes], packed: BinaryIO, path: Path) -> Iterator[bytes]:
    """The ratio holds for each stretch, so that a sound beginning buys the rest no room."""
    size = stretch = start = 0
    for chunk in chunks:
        size += len(chunk)
        stretch += len(chunk)
        if is_too_dense(stretch, packed.tell() - start) or size > MAX_GZIP_BYTES:
            raise InputError(
                f"{path} unpacks to more than {MAX_RATIO} times its size, or to more than the limit of "
                f"{MAX_GZIP_BYTES:,} bytes; if it is sound, unpack it first"
            )
        if stretch > ANY_RATIO_BYTES:
            stretch, start = 0, packed.tell()
        yield chunk


def _with_short_lines(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Binary formats have no lines, and one JSON document may be all on one."""
    head = next(chunks, b"")
    text = head.replace(b"\0", b"").lstrip(_MARK_BYTES)  # UTF-16 and UTF-32 then look like ASCII
    is_document = JSON.match(text) and not _JSON_LINES.match(text)
    if is_document and head.isascii() and ends_too_deep(text):
        raise too_deep(path)
    yield head
    if is_document or head.startswith((PARQUET, *WORKBOOKS)):
        yield from chunks
        return
    limit = LineLimit(path)
    limit.check(head)
    for chunk in chunks:
        limit.check(chunk)
        yield chunk
