"""Avro values in Confluent's framing, read by confluent-kafka's own deserializer."""

from functools import lru_cache
from typing import Any
from urllib.parse import unquote, urlsplit

from slant_core.errors import InputError

from ..errors import UnavailableError
from ..messages.documents import decode_json

FRAME_BYTES = 5  # a zero, and the schema's id
_MAGIC = b"\x00"  # no JSON begins with it
_NO_SUCH_SCHEMA = 40403
_SCHEMAS_KEPT = 1000
_CLIENT = {"timeout": 5, "max.retries": 0}  # the work loop does the retrying


class AvroReader:
    def __init__(self, url: str) -> None:
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient
            from confluent_kafka.schema_registry.avro import AvroDeserializer

            from .avro_limits import AvroLimits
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
        self._limits = lru_cache(_SCHEMAS_KEPT)(AvroLimits)

    @staticmethod
    def frames(value: bytes) -> bool:
        return value.startswith(_MAGIC)

    def read(self, value: bytes, name: str = "the message") -> Any:
        """A fault of the registry is an UnavailableError, and one of the value an InputError."""
        if len(value) <= FRAME_BYTES:
            raise InputError(f"{name} is too short for Avro")
        number = int.from_bytes(value[1:FRAME_BYTES], signed=True)
        if number < 0:  # a registry answers these with a general error, which would mean waiting for ever
            raise InputError(f"{name} is not valid Avro: no registry has a schema {number}")
        schemas = self._fetch(number, None)
        kind = schemas[-1].schema_type
        if kind == "JSON":
            return decode_json(value[FRAME_BYTES:], name)
        if kind == "PROTOBUF":
            raise InputError(f"{name} is Protobuf, which is not read; produce JSON or Avro")
        try:
            self._limits(tuple(schema.schema_str for schema in schemas)).check(value[FRAME_BYTES:], name)
            return self._deserialize(value)
        except InputError:
            raise
        except EOFError:
            raise InputError(f"{name} is not valid Avro: it ends too early") from None
        except Exception as error:  # fastavro raises whatever the bytes lead it into
            raise InputError(f"{name} is not valid Avro: {type(error).__name__} {str(error)[:200]}") from None

    def _fetch(self, number: int, reference: Any) -> list[Any]:
        """A schema, after those it refers to. They enter the client's cache, so that decoding needs no request."""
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
        return [*(each for inner in schema.references or () for each in self._fetch(number, inner)), schema]
