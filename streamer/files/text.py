"""From a file's bytes to UTF-8, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

import pyarrow as pa

from slant_core.errors import InputError

from .code_pages import code_page

MAX_GZIP_BYTES = 2**33
MAX_GZIP_RATIO = 200
SMALL_GZIP_BYTES = 2**28  # up to here any ratio passes, and no more is held before a refusal
_CHUNK_BYTES = 2**22
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = {_GZIP: "gzipped twice", b"\x28\xb5\x2f\xfd": "packed by zstd", b"\xfd7zXZ\0": "packed by xz"}
_FENCE = re.compile(rb"(?m)^ {0,3}(?:`{3,}+|~{3,}+)[\w -]*+$")
_FENCE_WITHIN = 4096


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        return _gunzip(content, path) if content.startswith(_GZIP) else content
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def as_utf8(content: bytes, path: Path, encoding: str | None) -> bytes:
    """Without byte-order marks, and with plain line ends."""
    for magic, kind in _UNREADABLE.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {kind}; unpack it")
    unicode = _unicode_encoding(content, encoding)
    encoding = unicode or encoding
    if encoding is None:
        _refuse_damaged_utf8(content, path)
        encoding = code_page(content, path)
    if unicode != "utf-8":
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


def unfenced(content: bytes, path: Path) -> bytes:
    """What a Markdown fence holds, on the same lines as before. Prose around it is left out."""
    opening = _FENCE.search(content, 0, _FENCE_WITHIN)
    before = content[: opening.start()] if opening else b""
    if not opening or before.count(b'"') % 2:  # a fence inside quotes is part of a post
        return content
    closings = list(_FENCE.finditer(content, opening.end()))
    if len(closings) > 1:
        raise InputError(f"{path} holds several fenced blocks; keep only the table")
    if before.strip() and not closings:
        return content
    return b"\n" * before.count(b"\n") + content[opening.end() : closings[0].start() if closings else None]


def _gunzip(content: bytes, path: Path) -> bytes:
    """A large one is measured to its end before it is kept."""
    packed = io.BytesIO(content)
    small = io.BytesIO()
    with gzip.GzipFile(fileobj=packed) as file:
        while chunk := file.read(_CHUNK_BYTES):
            if file.tell() <= SMALL_GZIP_BYTES:
                small.write(chunk)
            elif file.tell() > min(MAX_GZIP_RATIO * packed.tell(), MAX_GZIP_BYTES):
                raise InputError(
                    f"{path} unpacks to more than {MAX_GZIP_RATIO} times its size, or to more than "
                    f"{MAX_GZIP_BYTES:,} bytes; if it is sound, unpack it first"
                )
        if (size := file.tell()) <= SMALL_GZIP_BYTES:
            return small.getvalue()
        small.close()
        file.seek(0)
        return file.read(size)


def _unicode_encoding(content: bytes, declared: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if not declared and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8" if _is_utf8(content) else None


def _is_utf8(content: bytes) -> bool:
    try:
        if not content.isascii():
            pa.array([content], pa.large_binary()).cast(pa.large_string())  # validates without building a str
    except pa.ArrowInvalid:
        return False
    return True


def _refuse_damaged_utf8(content: bytes, path: Path) -> None:
    """Text in a code page hardly ever holds valid UTF-8 sequences; reading those as one would garble them."""
    text = content.decode(errors="replace")
    faults = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"{path}, line {line}: a byte is not UTF-8, unlike the rest; mend it, or set --encoding")
