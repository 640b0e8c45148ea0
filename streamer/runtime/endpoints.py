"""/metrics, /healthz and /readyz."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, Info, make_wsgi_app

from slant_core import __version__

from .health import HealthReport
from .web import reply, serving

log = logging.getLogger(__name__)

_DEFAULT_PORT = 9470


@contextmanager
def serve_endpoints(
    registry: CollectorRegistry,
    health: Callable[[], HealthReport],
    address: tuple[str, int] | None,
    namespace: str = "",
) -> Iterator[str]:
    """Serve until the block ends, and yield the URL of the metrics."""
    _identify(registry, namespace)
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


def _identify(registry: CollectorRegistry, namespace: str) -> None:
    """One series each for an address, for queries to join. A label on every series would change their answers."""
    Info("slant_build", "The version that runs.", registry=registry).info({"version": __version__})
    # Kubernetes' targets already have a label `namespace`.
    Info("slant_namespace", "The namespace that is served.", registry=registry).info({"slant_namespace": namespace})
