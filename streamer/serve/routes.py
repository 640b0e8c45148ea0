"""Every route, and the status that each fault is answered with."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from pathlib import PurePath

import msgspec
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from slant_core.errors import InputError

from ..errors import REDIS_FAULTS, NotPublishedError, ServiceError
from ..runtime.health import HealthReport, describe_fault
from .api import NotFoundError, Operation
from .bodies import Error
from .first_routes import FirstRoutes
from .lookups import Lookups
from .openapi import openapi
from .questions import in_body, in_query

Endpoint = Callable[[Request], Awaitable[Response]]

_FAULTS = (InputError, NotFoundError, ServiceError, *REDIS_FAULTS)
_LONGEST_CAUSE = 500  # it may repeat what the request said
_USUAL_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]
_POLICY = {"Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"}
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def reply(body: bytes, kind: str, status: int = HTTPStatus.OK, headers: Mapping[str, str] | None = None) -> Response:
    response = Response(body, status, headers, kind)
    response.raw_headers += _USUAL_HEADERS
    return response


def refusal(status: int, cause: str, headers: Mapping[str, str] | None = None) -> Response:
    return reply(msgspec.json.encode(Error(cause[:_LONGEST_CAUSE])), "application/json", status, headers)


def api_routes(operations: Sequence[Operation], lookups: Lookups, needs_token: bool) -> list[Route]:
    routes = [Route(each.path, _answering(each, lookups), methods=[each.method]) for each in operations]
    schema = msgspec.json.encode(openapi(operations, needs_token))
    return [*routes, Route("/openapi.json", _constant(schema, "application/json"))]


def first_routes(lookups: Lookups) -> list[Route]:
    async def answer(lookup: Callable[[str], object], request: Request) -> Response:
        try:
            return _json(await lookups.read(partial(lookup, request.query_params.get("id", ""))))
        except _FAULTS as error:
            return reply(describe_fault(error).encode(), "text/plain", _status_of(error))

    return [Route(path, partial(answer, lookup)) for path, lookup in FirstRoutes(lookups).by_path().items()]


def file_routes() -> list[Route]:
    """The page's own files, which hold no data."""
    routes = []
    for file in files(__package__).joinpath("static").iterdir():
        if kind := _KINDS.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/{file.name}"
            routes.append(Route(path, _constant(file.read_bytes(), kind, _POLICY)))
    return routes


def probe_routes(health: Callable[[], HealthReport]) -> list[Route]:
    async def answer(request: Request) -> Response:
        fault = health().dead if request.scope["path"] == "/healthz" else health().unready
        status = HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK
        return reply(f"{fault or 'ok'}\n".encode(), "text/plain", status)

    return [Route("/healthz", answer), Route("/readyz", answer)]


def metrics_route(registry: CollectorRegistry) -> Route:
    async def answer(request: Request) -> Response:
        encode, kind = choose_encoder(request.headers.get("accept", ""))
        return reply(encode(registry), kind)

    return Route("/metrics", answer)


async def refuse_route(request: Request, error: Exception) -> Response:
    """For what Starlette raises: an unknown path, and a wrong method."""
    assert isinstance(error, HTTPException)
    headers = error.headers or {}
    causes: dict[int, str] = {
        HTTPStatus.NOT_FOUND: "there is no such route; /openapi.json lists them",
        HTTPStatus.METHOD_NOT_ALLOWED: f"this route takes only {headers.get('Allow')}",
    }
    return refusal(error.status_code, causes.get(error.status_code, error.detail), headers)


async def report_crash(request: Request, error: Exception) -> Response:
    return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the server has a bug; its log says where")


def _answering(operation: Operation, lookups: Lookups) -> Endpoint:
    kind = operation.question_type

    async def answer(request: Request) -> Response:
        try:
            question = in_query(request, kind) if operation.method == "GET" else await in_body(request, kind)
            return _json(await operation.answer(question))
        except _FAULTS as error:
            is_unknown = isinstance(error, NotPublishedError) and await _has_published(lookups)
            status = HTTPStatus.NOT_FOUND if is_unknown else _status_of(error)
            headers = {"Retry-After": "1"} if status == HTTPStatus.SERVICE_UNAVAILABLE else None
            return refusal(status, describe_fault(error), headers)

    return answer


async def _has_published(lookups: Lookups) -> bool:
    """Before the first round everything is missing, and asking again will help."""
    try:
        await lookups.read(lookups.client.status)
    except _FAULTS:
        return False
    return True


def _status_of(error: Exception) -> HTTPStatus:
    if isinstance(error, InputError):
        return HTTPStatus.BAD_REQUEST
    return HTTPStatus.NOT_FOUND if isinstance(error, NotFoundError) else HTTPStatus.SERVICE_UNAVAILABLE


def _json(content: object) -> Response:
    return reply(msgspec.json.encode(content), "application/json")


def _constant(body: bytes, kind: str, headers: Mapping[str, str] | None = None) -> Endpoint:
    async def answer(request: Request) -> Response:
        return reply(body, kind, headers=headers)

    return answer
