"""An ASGI application at an address, on a thread of its own."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn
from starlette.types import ASGIApp

from slant_core.errors import InputError

from ..errors import ServiceError
from ..runtime.web import url_of
from .protocol import LimitedProtocol

_WAITING_CONNECTIONS = 2048
_IDLE_SECONDS = 75  # longer than a proxy usually keeps a connection, so that it is the proxy that closes
_UNREAD_MILLISECONDS = 30_000
_GRACE_SECONDS = 5


@contextmanager
def listening(application: ASGIApp, what: str, address: tuple[str, int]) -> Iterator[tuple[str, threading.Thread]]:
    """Yield its URL and its thread, once it answers. Requests in progress at the end get some seconds to finish."""
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # or else any client could fill the log
    config = uvicorn.Config(
        application,
        http=LimitedProtocol,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        access_log=False,  # a URL can hold a user's id
        proxy_headers=False,
        server_header=False,
        backlog=_WAITING_CONNECTIONS,
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    with closing(_bound(what, *address)) as listener:
        url = f"{url_of(address[0], listener.getsockname()[1])}/"
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise ServiceError(f"cannot serve {what}, for the reason above")
            yield url, thread
        finally:
            server.should_exit = True
            thread.join()


def _bound(what: str, host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # a host name that cannot be encoded gives the latter
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot serve {what} at {host}:{port}: {cause}") from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # it ends a connection whose client does not read its answer
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_MILLISECONDS)
    return listener
