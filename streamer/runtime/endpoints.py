"""/metrics, /healthz and /readyz."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app

from .health import HealthReport
from .web import reply, serving

log = logging.getLogger(__name__)

_DEFAULT_PORT = 9470


@contextmanager
def serve_endpoints(
    registry: CollectorRegistry, health: Callable[[], HealthReport], address: tuple[str, int] | None
) -> Iterator[str]:
    """Serve until the block ends, and yield the URL of the metrics."""
    metrics = make_wsgi_app(registry)

    def application(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        path = request["PATH_INFO"]
        if path in ("/", "/metrics"):
            return list(metrics(request, start))
        if path not in ("/healthz", "/readyz"):
            return reply(start, HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")
        fault = health().dead if path == "/healthz" else health().unready
        return reply(start, HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK, f"{fault or 'ok'}\n".encode())

    with serving(application, "metrics", address, _DEFAULT_PORT) as url:
        log.info("metrics at %s/metrics", url)
        yield f"{url}/metrics"
