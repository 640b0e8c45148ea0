"""Every metric, and the server that exposes them. No label ever holds a user id."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from slant_core.errors import InputError

log = logging.getLogger(__name__)

_DEFAULT_ADDRESS = ("127.0.0.1", 9470)
_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600)

prometheus_client.disable_created_metrics()


class RoleMetrics:
    def __init__(self, role: str) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        retries = self._counter("slant_retries", "Steps put off because something was unavailable.", "role")
        self.retries = retries.labels(role)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, registry=self.registry)

    def _timer(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, buckets=_SECONDS, registry=self.registry)


class ConsumerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("consume")
        messages = self._counter("slant_messages", "Messages consumed, by what became of them.", "outcome")
        self.applied, self.rejected, self.tombstones = map(messages.labels, ("applied", "rejected", "tombstone"))
        self.lag = self._gauge("slant_consumer_lag_messages", "Offsets left in this consumer's partitions.")
        self.partitions = self._gauge("slant_consumer_partitions", "Partitions that this consumer owns.")
        self.conflicts = self._counter("slant_consumer_conflicts", "Writes refused by the offset comparison.")
        self.batch = self._timer("slant_consumer_batch_seconds", "Time to decode, apply and store a batch.")


class PublisherMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("publish")
        self._model = self._gauge("slant_model_info", "The model being served.", "version", "kind")
        self._shown: tuple[str, str] | None = None
        self.published = self._gauge("slant_forecast_published_timestamp_seconds", "When a round last ended.")
        self.as_of = self._gauge("slant_forecast_as_of_timestamp_seconds", "The time that forecasts are as of.")
        self.stale = self._gauge("slant_forecast_stale", "1 while consumers are behind, dead or not started.")
        self.users = self._gauge("slant_forecast_users", "Users with a published forecast.")
        self.round = self._timer("slant_publish_round_seconds", "Time to read, forecast and write everyone.")
        self.scored = self._counter("slant_forecast_scored_messages", "Messages scored.", "horizon")
        self.mse = self._gauge("slant_forecast_mse", "Mean squared error on recent messages.", "horizon")
        self.bias = self._gauge("slant_forecast_bias", "Mean of forecast minus sentiment.", "horizon")
        self.failures = self._gauge("slant_forecast_failure_ratio", "Share with the wrong polarity.", "horizon")

    def show_model(self, version: str, kind: str) -> None:
        self._model.labels(version, kind).set(1)
        if self._shown and self._shown != (version, kind):
            self._model.remove(*self._shown)
        self._shown = (version, kind)


class RefitMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("refit")
        refits = self._counter("slant_refits", "Refits, by how they ended.", "outcome")
        self.activated, self.refused, self.failed = map(refits.labels, ("activated", "refused", "failed"))
        self.archived = self._counter("slant_archived_messages", "Messages appended to the archive.")
        self.finished = self._gauge("slant_refit_timestamp_seconds", "When a refit last activated a model.")
        self.duration = self._timer("slant_refit_seconds", "Time to read the window and fit it.")


@contextmanager
def serve_metrics(registry: CollectorRegistry, address: tuple[str, int] | None) -> Iterator[str]:
    """Serve until the block ends, and yield the URL."""
    host, port = address or _DEFAULT_ADDRESS
    try:
        server, _ = prometheus_client.start_http_server(port, host, registry)
    except OSError as error:
        if address:
            raise InputError(f"cannot serve metrics at {host}:{port}: {error.strerror}") from None
        server, _ = prometheus_client.start_http_server(0, host, registry)
    url = f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
    log.info("metrics at %s", url)
    try:
        yield url
    finally:
        server.shutdown()
        server.server_close()
