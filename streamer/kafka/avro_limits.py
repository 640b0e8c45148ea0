"""Limits on Avro values, where the schema sets none.

fastavro follows a recursive schema until the C stack overflows, and builds any number of items that take no bytes.
"""

import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

from fastavro import parse_schema, schemaless_reader

from slant_core.errors import InputError

from ..messages.documents import MAX_DEPTH, MAX_MESSAGE_BYTES

_RECORDS = ("record", "error")
_NESTING = (*_RECORDS, "array", "map")


class AvroLimits:
    def __init__(self, schemas: Sequence[str]) -> None:
        """The value's own schema comes last, after those that it refers to."""
        self._named: dict[str, Any] = {}
        *_, self._schema = (parse_schema(_loaded(text), self._named) for text in schemas)
        self._is_bounded = self._bounds(self._schema, frozenset(), set())

    def check(self, content: bytes, name: str) -> None:
        if self._is_bounded:
            return
        for count, depth in enumerate(self._depths(io.BytesIO(content))):
            if depth > MAX_DEPTH:
                raise InputError(f"{name} is nested too deeply: over {MAX_DEPTH} levels")
            if count > MAX_MESSAGE_BYTES:
                raise InputError(f"{name} holds more than {MAX_MESSAGE_BYTES:,} values")

    def _bounds(self, kind: Any, around: frozenset[str], passed: set[str]) -> bool:
        """Whether no record holds itself, and every item of an array takes a byte."""
        if isinstance(kind, list):
            return all(self._bounds(option, around, passed) for option in kind)
        kind = self._resolved(kind)
        if kind["type"] == "array":
            return not self._is_empty(kind["items"]) and self._bounds(kind["items"], around, passed)
        if kind["type"] == "map":
            return self._bounds(kind["values"], around, passed)
        if kind["type"] not in _RECORDS or kind["name"] in passed:
            return kind.get("name") not in around
        passed.add(kind["name"])
        return all(self._bounds(field["type"], around | {kind["name"]}, passed) for field in kind["fields"])

    def _is_empty(self, kind: Any) -> bool:
        if isinstance(kind, list):
            return False
        kind = self._resolved(kind)
        if kind["type"] in _RECORDS:
            return all(self._is_empty(field["type"]) for field in kind["fields"])
        return bool(kind["type"] == "null" or kind.get("size") == 0)

    def _depths(self, stream: io.BytesIO) -> Iterator[int]:
        """For each value in turn, how many records, arrays and maps are open."""
        opened = [iter([self._schema])]
        while opened:
            if (kind := next(opened[-1], None)) is None:
                opened.pop()
                continue
            kind = self._resolved(kind[_long(stream)] if isinstance(kind, list) else kind)
            if kind["type"] in _NESTING:
                opened.append(_members(kind, stream))
            elif kind["type"] != "null":
                schemaless_reader(stream, kind, None)
            yield len(opened) - 1

    def _resolved(self, kind: Any) -> Any:
        return self._named.get(kind, {"type": kind}) if isinstance(kind, str) else kind


def _loaded(text: str) -> Any:
    """A primitive type's name may come without quotes."""
    return text if text.isalpha() else json.loads(text)


def _members(kind: Any, stream: io.BytesIO) -> Iterator[Any]:
    """Their types. The caller reads each member before it asks for the next."""
    if kind["type"] in _RECORDS:
        yield from (field["type"] for field in kind["fields"])
        return
    item = [kind["items"]] if kind["type"] == "array" else ["string", kind["values"]]
    while count := _long(stream):
        if count < 0:
            _long(stream)  # the block's size in bytes
        for _ in range(abs(count)):
            yield from item


def _long(stream: io.BytesIO) -> Any:
    return schemaless_reader(stream, "long", None)
