"""The routes behind their guards, as one ASGI application."""

import time
from collections.abc import Sequence
from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .access import Hosts, Tokens
from .metrics import ServerMetrics
from .routes import refusal, refuse_route, report_crash


class Application:
    """Every path needs a token but those of the `public` routes, so a new route cannot be left open by mistake."""

    def __init__(self, guarded: Sequence[Route], public: Sequence[Route], tokens: Tokens | None, hosts: Hosts | None):
        self._public = {route.path for route in public}
        self._tokens = tokens
        self._hosts = hosts
        handlers = {HTTPException: refuse_route, Exception: report_crash}
        self._routes = Starlette(routes=[*guarded, *public], exception_handlers=handlers)
        self._routes.router.redirect_slashes = False
        self.paths = {route.path for route in (*guarded, *public)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._refusal(scope) or self._routes)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = dict(scope["headers"])
        if self._hosts and not self._hosts.admit(headers.get(b"host", b"")):
            return refusal(HTTPStatus.FORBIDDEN, "use the server's IP address, or add this name to --page-hosts")
        if not self._tokens or scope["path"] in self._public or self._tokens.admit(headers.get(b"authorization", b"")):
            return None
        cause = "the token is wrong" if b"authorization" in headers else "the token is missing"
        advice = "send the header 'Authorization: Bearer TOKEN'"
        return refusal(HTTPStatus.UNAUTHORIZED, f"{cause}; {advice}", {"WWW-Authenticate": "Bearer"})


def measured(application: Application, metrics: ServerMetrics) -> ASGIApp:
    """Unknown paths share a label, since a client could make up any number of them."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_and_count(message: Message) -> None:
            if status := message.get("status"):
                route = scope["path"] if scope["path"] in application.paths else "other"
                metrics.count(route, status, time.perf_counter() - started)
            await send(message)

        await application(scope, receive, send_and_count)

    return answer
