"""Named columns out of CSV, TSV, JSON Lines and Parquet.

A table can be read in two ways: `arrays` is fast and gives up on anything irregular; `rows` is slow and
knows the line of everything.
"""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet

from slant_core.errors import InputError

from ..messages.documents import lookup, parse_json
from .delimited import Delimited
from .headers import Column, Row, column_places
from .text import PARQUET, as_utf8, read_bytes

_SAMPLED_LINES = 50


class Table(Protocol):
    def arrays(self) -> list[Any] | None: ...

    def rows(self) -> Iterator[Row]: ...


def open_table(
    path: Path, columns: Sequence[Column], encoding: str | None, header: Sequence[str] | None = None
) -> Table:
    """`header` names the columns of a delimited file that has no header of its own."""
    content = read_bytes(path)
    if content.startswith(PARQUET):
        return _Parquet(path, content, columns)
    content = as_utf8(content, path, encoding)
    if re.match(rb"(?:\s*(?:#|//|```).*\n)*\s*\{", content):
        return _JsonLines(path, content, columns)
    if re.match(rb"\s*\[\s*[\[{]", content):
        raise InputError(f"{path} is a JSON array; write one object a line (JSON Lines)")
    return Delimited(path, content, columns, header)


def _flattened(table: Any, path: Path, columns: Sequence[Column]) -> list[Any]:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return [table.column(place) for place in column_places(path, table.column_names, columns)]


class _Parquet:
    def __init__(self, path: Path, content: bytes, columns: Sequence[Column]) -> None:
        try:
            self._arrays = _flattened(pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read(), path, columns)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path} is a damaged Parquet file: {error}") from None

    def arrays(self) -> list[Any]:
        return self._arrays

    def rows(self) -> Iterator[Row]:
        # Python's datetime ends at microseconds.
        arrays = [
            array.cast(pa.timestamp("us"), safe=False) if pa.types.is_timestamp(array.type) else array
            for array in self._arrays
        ]
        for number, values in enumerate(zip(*(array.to_pylist() for array in arrays), strict=True), 1):
            yield Row(f"row {number}", values)


class _JsonLines:
    def __init__(self, path: Path, content: bytes, columns: Sequence[Column]) -> None:
        self._content = content
        seen: dict[str, None] = {}
        for _, document in islice(self._documents(), _SAMPLED_LINES):
            seen |= {} if isinstance(document, InputError) else dict.fromkeys(_paths(document))
        if not seen:
            raise InputError(f"{path} is not JSON Lines: it must hold one whole object a line")
        self._path = path
        self._names = [list(seen)[place] for place in column_places(path, list(seen), columns)]

    def arrays(self) -> list[Any] | None:
        try:
            table = pyarrow.json.read_json(pa.BufferReader(self._content))
            return _flattened(table, self._path, [Column([name]) for name in self._names])
        except (pa.ArrowException, InputError):
            return None

    def rows(self) -> Iterator[Row]:
        for place, found in self._documents():
            yield Row(place, found if isinstance(found, InputError) else [lookup(found, n) for n in self._names])

    def _documents(self) -> Iterator[tuple[str, dict[str, Any] | InputError]]:
        for number, line in enumerate(io.BytesIO(self._content), 1):
            if line.strip():
                try:
                    yield f"line {number}", parse_json(line)
                except InputError as error:
                    yield f"line {number}", error


def _paths(document: dict[str, Any]) -> Iterator[str]:
    for key, value in document.items():
        yield from (f"{key}.{inner}" for inner in _paths(value)) if isinstance(value, dict) else [key]
