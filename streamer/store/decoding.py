"""Decoding what is read back from Redis, where anyone may have stored anything."""

from typing import TypeVar

import msgspec

from ..errors import ServiceError

Record = TypeVar("Record")


class DamagedError(ServiceError):
    """A stored value is not what this service writes there."""


def decode_json(content: bytes | str, kind: type[Record], what: str) -> Record:
    try:
        return msgspec.json.decode(content, type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise DamagedError(f"{what} in Redis is damaged: {error}") from None


def as_text(reply: bytes | str) -> str:
    """From a client with or without `decode_responses`."""
    return reply.decode(errors="replace") if isinstance(reply, bytes) else reply


def decode_name(field: bytes) -> str:
    """A user's id, or a subject."""
    try:
        return field.decode()
    except UnicodeError:
        raise DamagedError(
            f"the state in Redis holds a damaged name, {field[:40]!r}; run `slant rebuild --keep-subjects`"
        ) from None


def decode_count(content: bytes | None) -> int:
    """A count that is absent is zero."""
    if content and not (content.isdigit() and len(content) < 19):
        raise DamagedError(
            f"the state in Redis holds a damaged count, {content[:40]!r}; run `slant rebuild --keep-subjects`"
        )
    return int(content or 0)
