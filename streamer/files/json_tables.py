"""JSON Lines, and JSON arrays, which are rewritten as lines."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.json

from slant_core.errors import InputError

from ..messages.documents import Document, lookup, parse_json
from ..messages.sample import SAMPLE_SIZE
from .arrow_sources import arrow_source
from .columns import flattened
from .headers import Column, Row, Table, count_known

_LENIENT = json.JSONDecoder(parse_constant=lambda _: None)  # Python writes NaN for a missing number
_SPACE = re.compile(r"[ \t\r\n]*")
_UNUSUAL_START = re.compile(rb"\n(?!\{|\Z)")


def json_table(path: Path, content: bytes, columns: Sequence[Column]) -> Table:
    if re.match(rb"\s*\[", content):
        return JsonLines(path, _array_as_lines(path, content), "item")
    if re.match(rb'\s*\{\s*("[^\n]*[,\[{] *)?\n *[^{\n]', content):  # an object that goes on in the next line
        with suppress(ValueError, RecursionError):
            return _unwrapped(path, JsonLines(path, b"\n".join(_split_values(content)), "item"), columns)
    return _unwrapped(path, JsonLines(path, content, "line"), columns)


class JsonLines:
    def __init__(self, path: Path, content: bytes, unit: str) -> None:
        """`unit` is what a line was in the file."""
        self._content = content
        self._unit = unit
        documents = (found for _, found in self._documents() if not isinstance(found, InputError))
        self._head = list(islice(documents, SAMPLE_SIZE))
        self.header = list(dict.fromkeys(name for document in self._head for name in _paths(document)))
        if not self.header:
            faults = (f"; {place}: {found}" for place, found in self._documents() if isinstance(found, InputError))
            raise InputError(f"{path} holds no JSON object with fields{next(faults, '')}")

    def arrays(self, places: Sequence[int]) -> list[Any] | None:
        if not self._content.startswith(b"{") or _UNUSUAL_START.search(self._content):
            return None
        names = [self.header[place] for place in places]
        try:
            # With a schema Arrow skips all other fields, and takes no user for a date.
            schema = pa.unify_schemas([pa.schema([self._field(name)]) for name in names])
            options = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
            table = flattened(pyarrow.json.read_json(arrow_source(self._content), parse_options=options))
            return [table.column(name) for name in names]
        except (pa.ArrowException, KeyError):
            return None

    def rows(self, places: Sequence[int]) -> Iterator[Row]:
        names = [self.header[place] for place in places]
        for place, found in self._documents():
            try:
                yield Row(place, found if isinstance(found, InputError) else [lookup(found, name) for name in names])
            except InputError as error:
                yield Row(place, error)

    def head(self, count: int) -> list[Document]:
        return self._head[:count]

    def _field(self, name: str) -> Any:
        kinds = set()
        for document in self._head:
            with suppress(InputError):
                kinds.add(type(lookup(document, name)))
        kind = pa.float64() if float in kinds else pa.int64() if int in kinds else pa.string()
        *parents, last = [name] if name in self._head[0] else name.split(".")
        field = pa.field(last, kind)
        for parent in reversed(parents):
            field = pa.field(parent, pa.struct([field]))
        return field

    def _documents(self) -> Iterator[tuple[str, Document | InputError]]:
        for number, line in enumerate(io.BytesIO(self._content), 1):
            if line.strip():
                for found in _parse_line(line):
                    yield f"{self._unit} {number}", found


def _parse_line(line: bytes) -> Sequence[Document | InputError]:
    try:
        return [parse_json(line)]
    except InputError as error:
        with suppress(ValueError, RecursionError):
            return [parse_json(value) for value in _split_values(line)] or [error]
        return [error]


def _split_values(content: bytes) -> Iterator[bytes]:
    """JSON values that follow each other, each as a line of strict JSON."""
    text = content.decode().strip()
    start = 0
    while start < len(text):
        value, end = _LENIENT.raw_decode(text, start)
        yield json.dumps(value).encode()
        start = space.end() if (space := _SPACE.match(text, end)) else end


def _array_as_lines(path: Path, content: bytes) -> bytes:
    with suppress(msgspec.MsgspecError, RecursionError):
        items = msgspec.json.decode(content, type=list[msgspec.Raw])
        return b"\n".join(bytes(item).replace(b"\n", b" ") for item in items)
    try:
        return _as_lines(_LENIENT.decode(content.decode()))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not a valid JSON array: {error}") from None


def _unwrapped(path: Path, table: JsonLines, columns: Sequence[Column]) -> JsonLines:
    """An API's reply is one object, with the array in a field such as "data"."""
    only, *others = table.head(2)
    if others or count_known(table.header, columns) == len(columns):
        return table
    arrays = [value for value in only.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    known = count_known(table.header, columns)
    better = [array for array in arrays if count_known(list(_paths(array[0])), columns) > known]
    if len(better) != 1 or len(list(table.rows([]))) > 1:
        return table
    return JsonLines(path, _as_lines(better[0]), "item")


def _as_lines(values: list[Any]) -> bytes:
    return "\n".join(map(json.dumps, values)).encode()


def _paths(document: Document) -> Iterator[str]:
    for key, value in document.items():
        yield from (f"{key}.{inner}" for inner in _paths(value)) if isinstance(value, dict) else [key]
