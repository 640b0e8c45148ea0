"""What every role's metrics are made of. No label ever holds a user id."""

import time
from collections.abc import Iterator

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600)

prometheus_client.disable_created_metrics()


class OptionalGauge:
    """A gauge that is absent, not zero, while it has no value. An `age` is set to a time, and shows the time since."""

    def __init__(self, name: str, meaning: str, labels: tuple[str, ...], age: bool) -> None:
        self._name = name
        self._meaning = meaning
        self._labels = labels
        self._age = age
        self._values: dict[tuple[str, ...], float | None] = {}

    def set(self, value: float | None, *labels: str) -> None:
        self._values[labels] = value

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(self._name, self._meaning, labels=self._labels)
        for labels, value in list(self._values.items()):
            if value is not None:
                family.add_metric(labels, time.time() - value if self._age else value)
        if family.samples:
            yield family


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.registry = registry

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, registry=self.registry)

    def _reading(self, name: str, meaning: str, *labels: str, age: bool = False) -> OptionalGauge:
        reading = OptionalGauge(name, meaning, labels, age)
        self.registry.register(reading)
        return reading

    def _timer(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, buckets=_SECONDS, registry=self.registry)


class RoleMetrics(Metrics):
    def __init__(self, role: str) -> None:
        super().__init__(CollectorRegistry())
        ProcessCollector(registry=self.registry)
        retries = self._counter("slant_retries", "Steps put off because something was unavailable.", "role")
        self.retries = retries.labels(role)
