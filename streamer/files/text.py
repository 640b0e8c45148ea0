"""From a file's bytes to UTF-8, however it was saved."""

import codecs
import re
from pathlib import Path

import pyarrow as pa

from slant_core.errors import InputError

from .code_pages import code_page, multi_byte_hint
from .content import GZIP

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = {GZIP: "gzipped twice", b"\x28\xb5\x2f\xfd": "packed by zstd", b"\xfd7zXZ\0": "packed by xz"}
_TO_DOUBLE_BYTES = re.compile(rb"\x1b\$[@B()]")  # in ISO 2022
_LATER_MARKS = re.compile(rb"\n(?:\xef\xbb\xbf)++")  # where files were joined
_FENCE = re.compile(rb"(?m)^ {0,3}(?:`{3,}+|~{3,}+)[\w -]*+$")
_FENCE_WITHIN = 4096


def as_utf8(content: bytes, path: Path, encoding: str | None) -> bytes:
    """Without byte-order marks, and with plain line ends."""
    for magic, kind in _UNREADABLE.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {kind}; unpack it")
    evident = _evident_encoding(content, encoding)
    encoding = evident or encoding
    if encoding is None:
        _refuse_damaged_utf8(content, path)
        encoding = code_page(content, path)
    if evident != "utf-8":
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise InputError(f"--encoding {encoding!r} is not a known encoding") from None
        except ValueError as error:
            raise InputError(f"{path} is not {encoding} text ({error}); set --encoding") from None
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content.isascii():
        content = _LATER_MARKS.sub(b"\n", content)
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


def _evident_encoding(content: bytes, declared: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    # Both of these can pass for UTF-8.
    if head.count(0) > len(head) // 4:
        return None if declared else "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if b"\x1b" in content and _TO_DOUBLE_BYTES.search(content) and content.isascii():
        return None if declared else "iso2022_jp"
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
        advice = f"mend it, or set --encoding{multi_byte_hint(content)}"
        raise InputError(f"{path}, line {line}: a byte is not UTF-8, unlike the rest; {advice}")
