"""A record's value, key and headers as one document, whichever way each is serialized."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from confluent_kafka import Message as Record

from slant_core.errors import InputError

from ..config.messages import RecordSettings
from ..messages.documents import Document, as_document, decode_json, sized, unquoted
from ..messages.rules import all_paths
from .avro import FRAME_BYTES, AvroReader
from .headers import headers_of

KEY = "@key"
HEADER = "@header"
_JSON_OPENINGS = (b"{", b"[", b'"')


class Envelopes:
    def __init__(self, settings: RecordSettings) -> None:
        self._avro = AvroReader(settings.schema_registry) if settings.schema_registry else None
        paths = all_paths(settings)
        self._outside = [f"{path}." for path in paths if path.partition(".")[0] in (KEY, HEADER)]
        self._reads_lists = any(path.partition(".")[0].isdecimal() for path in paths)

    def open(self, record: Record) -> Document:
        """The value's fields, with the key and those headers that a setting names."""
        document = self.document(record.value() or b"")
        if not self._outside:
            return document
        named = {name: content for name, content in _outer_parts(record) if self._is_named(name)}
        return {name: self._outer_value(name, content) for name, content in named.items()} | document

    def open_whole(self, record: Record) -> Document:
        """All that a setting could name."""
        outside = {}
        for name, content in _outer_parts(record):
            with suppress(InputError):
                outside[name] = self._outer_value(name, content)
        return outside | self._document(record.value() or b"", reads_lists=True)

    def document(self, content: bytes) -> Document:
        return self._document(content, self._reads_lists)

    def _document(self, content: bytes, reads_lists: bool) -> Document:
        framed = AvroReader.frames(sized(content))
        value = self._unframed(content, "the message") if framed else decode_json(content)
        if reads_lists and isinstance(items := unquoted(value, "the message"), list):
            return {str(index): item for index, item in enumerate(items)}
        return as_document(value)

    def _is_named(self, name: str) -> bool:
        return any(path.startswith(f"{name}.") for path in self._outside)

    def _outer_value(self, name: str, content: bytes) -> Any:
        if name == KEY and AvroReader.frames(content):
            return self._unframed(content, name)
        if content.startswith(b'"'):  # Kafka Connect writes even plain text as JSON
            with suppress(InputError):
                return decode_json(content)
        with suppress(UnicodeDecodeError):
            if b"\0" not in content:  # as in a number in binary, which could pass for UTF-8
                return content.decode()
        raise InputError(f"{name} is not UTF-8 text")

    def _unframed(self, content: bytes, name: str) -> Any:
        """Avro is hardly ever valid JSON too, so JSON needs no registry."""
        if content.startswith(_JSON_OPENINGS, FRAME_BYTES):
            with suppress(InputError):
                return decode_json(content[FRAME_BYTES:])
        if self._avro is None:
            raise InputError(f"{name} is not valid JSON; if it is Avro, give --schema-registry (Protobuf is not read)")
        return self._avro.read(content, name)


def _outer_parts(record: Record) -> Iterator[tuple[str, bytes]]:
    if (key := record.key()) is not None:
        yield KEY, key
    for name, content in dict(headers_of(record)).items():
        if content is not None:
            yield f"{HEADER}.{name}", content
