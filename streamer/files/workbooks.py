"""Workbooks: xlsx, xlsb, xls and ods. Another process makes CSV of their sheets."""

import io
import subprocess
import sys
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from slant_core.errors import InputError

from ..parsing.values import listed
from . import workbook_process
from .content import ZIP
from .delimited import Delimited
from .headers import Column, count_known
from .limits import MAX_RATIO, is_too_dense

MAX_UNPACKED_BYTES = 2**30
_LEAST_MEMORY = 2**28
_MEMORY_PER_BYTE = 20
_MOST_MEMORY = 2**32
_WAY_OUT = "save the table as CSV"


class Sheet(Delimited):
    unit = "row"


def open_sheet(
    path: Path, content: bytes, columns: Sequence[Column], header: Sequence[str] | None, wanted: str | None
) -> Sheet:
    """The sheet that is named, or else the one whose header fits best."""
    texts = _sheets_as_csv(path, content, wanted)
    if wanted is not None and wanted not in texts:
        raise InputError(f"{path} has no sheet {wanted!r} among {listed(list(texts))}")
    filled = {name: text.encode() for name, text in texts.items() if text}
    sheets = {}
    for name, text in filled.items():
        with suppress(InputError):  # such as a page of notes
            sheets[name] = Sheet(path, text, columns, header)
    if not sheets:
        return Sheet(path, next(iter(filled.values()), b""), columns, header)  # which says what is wrong
    fits = {name: 0 if sheet.guessed else count_known(sheet.header, columns) for name, sheet in sheets.items()}
    best = [name for name, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        way_out = "choose one with --sheet" if columns[0].flag else _WAY_OUT
        raise InputError(f"{path} has several sheets that could be meant, {listed(best)}; {way_out}")
    return sheets[best[0]]


def _sheets_as_csv(path: Path, content: bytes, wanted: str | None) -> dict[str, str]:
    size = _unpacked_size(path, content)
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES:,} bytes; {_WAY_OUT}")
    if is_too_dense(size, len(content)):
        raise InputError(f"{path} unpacks to more than the limit of {MAX_RATIO} times its size; {_WAY_OUT}")
    memory = min(_LEAST_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY)
    command = [sys.executable, "-P", workbook_process.__file__, str(memory), *([wanted] if wanted else [])]
    result = subprocess.run(command, input=content, capture_output=True, check=False)
    cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    if result.returncode == workbook_process.DAMAGED and "Cell limit" not in cause:
        raise InputError(f"{path} cannot be read as a workbook ({cause!r}); unpack it, or {_WAY_OUT}")
    if result.returncode:
        raise InputError(
            f"{path} takes more than {memory >> 20:,} MiB or {workbook_process.MOST_SECONDS} seconds to read; "
            f"delete any stray cells far from the table, or {_WAY_OUT}"
        )
    return msgspec.json.decode(result.stdout, type=dict[str, str])


def _unpacked_size(path: Path, content: bytes) -> int:
    if not content.startswith(ZIP):
        return len(content)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is a damaged workbook or zip archive ({error}); {_WAY_OUT}") from None
