"""Avro values in Confluent's framing, read by confluent-kafka's own deserializer."""

from typing import Any
from urllib.parse import unquote, urlsplit

from slant_core.errors import InputError

from ..errors import UnavailableError

_MAGIC = b"\x00"  # no JSON begins with it
_NO_SUCH_SCHEMA = 40403
_CLIENT = {"timeout": 5, "max.retries": 0}  # the work loop does the retrying


class AvroReader:
    def __init__(self, url: str) -> None:
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient
            from confluent_kafka.schema_registry.avro import AvroDeserializer
        except ImportError:
            raise InputError('--schema-registry needs the extra: pip install ".[avro]"') from None
        parts = urlsplit(url)
        login, _, place = parts.netloc.rpartition("@")
        self._place = parts._replace(netloc=place).geturl()
        options: dict[str, Any] = {"url": self._place} | ({"basic.auth.user.info": unquote(login)} if login else {})
        try:
            self._registry = SchemaRegistryClient(options | _CLIENT)
        except ValueError:
            raise InputError("--schema-registry: a login is written USER:PASSWORD@") from None
        self._deserialize = AvroDeserializer(self._registry)

    @staticmethod
    def frames(value: bytes) -> bool:
        return value.startswith(_MAGIC)

    def read(self, value: bytes) -> dict[str, Any]:
        """A fault of the registry is an UnavailableError, and one of the value an InputError."""
        if len(value) <= 5:
            raise InputError("the message is too short for Avro")
        self._fetch(int.from_bytes(value[1:5]), None)
        try:
            document = self._deserialize(value)
        except Exception as error:  # fastavro raises whatever the bytes lead it into
            raise InputError(f"the message is not valid Avro: {type(error).__name__} {str(error)[:200]}") from None
        if not isinstance(document, dict):
            raise InputError("the message is not an Avro record")
        return document

    def _fetch(self, number: int, reference: Any) -> None:
        """Bring a schema and those it refers to into the client's cache, so that decoding needs no request."""
        try:
            if reference:
                schema = self._registry.get_version(reference.subject, reference.version, True).schema
            else:
                schema = self._registry.get_schema(number)
            if not schema.schema_str:
                raise ValueError("its answer holds no schema")
        except Exception as error:  # the HTTP library's errors differ between releases
            if getattr(error, "error_code", None) == _NO_SUCH_SCHEMA:
                raise InputError(f"the schema registry has no schema {number}") from None
            raise UnavailableError(f"the schema registry at {self._place} is unavailable: {str(error)[:200]}") from None
        for inner in schema.references or ():
            self._fetch(number, inner)
