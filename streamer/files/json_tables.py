"""JSON Lines, and JSON arrays, which are rewritten as lines."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.json

from slant_core.errors import InputError

from ..messages.documents import MAX_DEPTH, Document, lookup, parse_json
from ..messages.sample import SAMPLE_SIZE
from .arrow_sources import arrow_source
from .columns import flattened
from .headers import Column, Row, Table, count_known
from .limits import MAX_COLUMNS, MAX_NAME_LENGTH, too_deep, too_many_columns

_LENIENT = json.JSONDecoder(parse_constant=lambda _: None)  # Python writes NaN for a missing number
_SPACE = re.compile(r"[ \t\r\n]*")
_UNUSUAL_START = re.compile(rb"\n(?!\{|\Z)")
_NOT_OPENINGS = bytes(set(range(256)) - set(b"[{\n"))
_MANY_OPENINGS = re.compile(rb"(?m)^.{%d}" % (MAX_DEPTH + 1))


def json_table(path: Path, content: bytes, columns: Sequence[Column]) -> Table:
    table = _as_json_lines(path, content, columns)
    if table.widest > MAX_COLUMNS:
        raise too_many_columns(f"an object in {path}")
    return table


def _as_json_lines(path: Path, content: bytes, columns: Sequence[Column]) -> "JsonLines":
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
        names = [list(islice(_paths(document), MAX_COLUMNS + 1)) for document in self._head]
        self.widest = max(map(len, names), default=0)
        self.header = list(dict.fromkeys(chain.from_iterable(names)))
        if not self.header:
            faults = (f"; {place}: {found}" for place, found in self._documents() if isinstance(found, InputError))
            raise InputError(f"{path} holds no JSON object with fields{next(faults, '')}")

    def arrays(self, places: Sequence[int]) -> list[Any] | None:
        if not self._content.startswith(b"{") or _UNUSUAL_START.search(self._content) or self._has_deep_line():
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

    def _has_deep_line(self) -> bool:
        """Arrow skips a field that is not wanted, however deep it is."""
        openings = self._content.translate(None, _NOT_OPENINGS)
        if not _MANY_OPENINGS.search(openings):
            return False
        lines = zip(io.BytesIO(self._content), io.BytesIO(openings), strict=False)
        suspects = (line for line, brackets in lines if len(brackets) > MAX_DEPTH)
        return any(isinstance(found, InputError) for line in suspects for found in _parse_line(line))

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
        raise too_deep(path) from None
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


def _paths(document: Document, prefix: str = "") -> Iterator[str]:
    for key, value in document.items():
        if len(name := prefix + key) <= MAX_NAME_LENGTH:
            yield from _paths(value, f"{name}.") if isinstance(value, dict) else [name]
