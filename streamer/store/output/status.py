"""The status record, for the roles that can do without it."""

from contextlib import suppress

from redis import ResponseError

from ...schema import Status
from ..decoding import DamagedError, decode_json
from ..namespace import Namespace


def stored_status(namespace: Namespace) -> bytes | None:
    try:
        content: bytes | None = namespace.redis.get(namespace.keys.status)
    except ResponseError as error:
        if not str(error).startswith("WRONGTYPE"):
            raise
        return None
    return content


def decode_status(content: bytes | None) -> Status | None:
    """Anything else than a status counts as none, since the next round replaces it."""
    with suppress(DamagedError):
        return decode_json(content, Status, "the status") if content else None
    return None


def read_status(namespace: Namespace) -> Status | None:
    return decode_status(stored_status(namespace))
