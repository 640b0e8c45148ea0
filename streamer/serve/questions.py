"""From a request to the question that it asks."""

from http import HTTPStatus
from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from slant_core.errors import InputError

from ..parsing.values import shown

Asked = TypeVar("Asked")

LARGEST_BODY = 2_000_000  # the most users fit, with the longest ids, and every byte of them escaped


def in_query(request: Request, kind: type[Asked]) -> Asked:
    """Starlette's own reading would put another id in place of one that is not UTF-8."""
    try:
        pairs = parse_qsl(request.scope["query_string"].decode(), keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise InputError("the query is not UTF-8") from None
    values: dict[str, str] = {}
    for name, value in pairs:
        if name in values:
            raise InputError(f"the query gives {shown(name)} more than once")
        values[name] = value
    try:
        return msgspec.convert(values, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"the query is wrong: {error}") from None


async def in_body(request: Request, kind: type[Asked]) -> Asked:
    if request.scope["query_string"]:
        raise InputError("this route takes no query; put everything in the body")
    try:
        return msgspec.json.decode(await _body(request), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError(f"the body is wrong: {error}") from None
    except ClientDisconnect:
        raise InputError("the body was cut short") from None


async def _body(request: Request) -> bytearray:
    _check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()
    async for piece in request.stream():
        body += piece
        _check_size(len(body))
    return body


def _check_size(size: int) -> None:
    if size > LARGEST_BODY:
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is over {LARGEST_BODY:,} bytes")
