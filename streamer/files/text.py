"""From a file's bytes to UTF-8, however it was saved."""

import codecs
import gzip
import logging
import zlib
from pathlib import Path

import pyarrow as pa

from slant_core.errors import InputError

log = logging.getLogger(__name__)

PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = {b"PK\x03\x04": "a workbook or a zip archive", b"\xd0\xcf\x11\xe0": "an Excel workbook"}


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(_GZIP) else content
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def as_utf8(content: bytes, path: Path, encoding: str | None) -> bytes:
    """Without byte-order marks, and with plain line ends."""
    for magic, kind in _UNREADABLE.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {kind}; save the table as CSV")
    encoding = _unicode_encoding(content, encoding) or encoding
    if encoding is None:
        _refuse_damaged_utf8(content, path)
        encoding = "cp1252"
        log.warning("%s is not Unicode; reading it as Windows-1252 (set --encoding for another)", path)
    if encoding != "utf-8":
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise InputError(f"--encoding {encoding!r} is not a known encoding") from None
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} text ({error}); set --encoding") from None
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def _unicode_encoding(content: bytes, declared: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if not declared and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not content.isascii():
            pa.array([content], pa.large_binary()).cast(pa.large_string())  # validates without building a str
    except pa.ArrowInvalid:
        return None
    return "utf-8"


def _refuse_damaged_utf8(content: bytes, path: Path) -> None:
    """Text in a code page hardly ever holds valid UTF-8 sequences; reading those as one would garble them."""
    text = content.decode(errors="replace")
    faults = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"{path}, line {line}: a byte is not UTF-8, unlike the rest; mend it, or set --encoding")
