"""A small HTTP server on a thread, for the metrics and the probes."""

import errno
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from socketserver import TCPServer, ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIApplication

from slant_core.errors import InputError


class _RequestHandler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *arguments: object) -> None:
        """A request's path can hold a user id."""


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _RequestHandler)

    def server_bind(self) -> None:
        """Without the inherited lookup of the host's name, which can stall a start."""
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that hangs up or stalls is no fault here
            sys.excepthook(*sys.exc_info())


@contextmanager
def serving(
    application: WSGIApplication, what: str, address: tuple[str, int] | None, usual_port: int = 0
) -> Iterator[str]:
    """Yield the URL. Without an address it is on loopback, at the usual port or, if that is taken, a free one."""
    host, port = address or ("127.0.0.1", usual_port)
    try:
        server = _Server(host, port)
    except (OSError, TypeError) as error:  # a host name that cannot be encoded gives the latter
        if address:
            raise InputError(f"cannot serve {what} at {host}:{port}: {getattr(error, 'strerror', error)}") from None
        server = _Server(host, 0)
    server.set_app(application)
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        yield url_of(host, server.server_port)
    finally:
        server.shutdown()
        server.server_close()


def url_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def is_taken(address: tuple[str, int]) -> bool:
    try:
        _Server(*address).server_close()
    except (OSError, TypeError) as error:
        return getattr(error, "errno", None) == errno.EADDRINUSE
    return False


def reply(
    start: StartResponse,
    status: HTTPStatus,
    body: bytes,
    kind: str = "text/plain",
    headers: Sequence[tuple[str, str]] = (),
) -> list[bytes]:
    usual = [("Content-Type", f"{kind}; charset=utf-8"), ("X-Content-Type-Options", "nosniff")]
    start(f"{status.value} {status.phrase}", [*usual, ("Cache-Control", "no-store"), *headers])
    return [body]
