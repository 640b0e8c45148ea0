"""The metrics of the serve role."""

from ..runtime.metrics import RoleMetrics


class ServerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("serve")
        self._requests = self._counter("slant_http_requests", "Requests answered.", "route", "status")
        self._seconds = self._timer("slant_http_request_seconds", "Time from a request's headers to its answer.")

    def count(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, int(status)).inc()
        self._seconds.observe(seconds)
