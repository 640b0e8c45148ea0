"""Every metric. No label ever holds a user id."""

import time
from collections.abc import Iterator

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600)

prometheus_client.disable_created_metrics()


class Reading:
    """A gauge that is absent, not zero, while it has no value. An `age` is set to a time, and shows the time since."""

    def __init__(self, name: str, meaning: str, labels: tuple[str, ...], age: bool) -> None:
        self._name, self._meaning, self._labels, self._age = name, meaning, labels, age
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

    def _reading(self, name: str, meaning: str, *labels: str, age: bool = False) -> Reading:
        self.registry.register(reading := Reading(name, meaning, labels, age))
        return reading

    def _timer(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, buckets=_SECONDS, registry=self.registry)


class ConsumerMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("consume")
        messages = self._counter("slant_messages", "Messages consumed, by what became of them.", "outcome")
        self.applied, self.rejected, self.tombstones = map(messages.labels, ("applied", "rejected", "tombstone"))
        self.forgotten = messages.labels("forgotten")
        self.lag = self._gauge("slant_consumer_lag_messages", "Offsets left in this consumer's partitions.")
        self.partitions = self._gauge("slant_consumer_partitions", "Partitions that this consumer owns.")
        self.conflicts = self._counter("slant_consumer_conflicts", "Writes refused by the offset comparison.")
        self.batch = self._timer("slant_consumer_batch_seconds", "Time to decode, apply and store a batch.")


class PublisherMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("publish")
        self._model = self._gauge("slant_model_info", "The model being served.", "version", "kind")
        self._shown: tuple[str, str] | None = None
        self.model_age = self._reading("slant_model_age_seconds", "Time since the model was stored.", age=True)
        self.margin = self._reading("slant_model_stability_margin", "1 without feedback; unstable at 0.", "part")
        self.published = self._reading("slant_forecast_published_timestamp_seconds", "When a round last ended.")
        self.age = self._reading("slant_forecast_age_seconds", "Time since a round last ended.", age=True)
        self.as_of = self._reading("slant_forecast_as_of_timestamp_seconds", "The time that forecasts are as of.")
        self.stale = self._reading("slant_forecast_stale", "1 while consumers are behind, dead or not started.")
        self.users = self._reading("slant_forecast_users", "Users with a published forecast.")
        self.round = self._timer("slant_publish_round_seconds", "Time to read, forecast and write everyone.")
        self.scored = self._counter("slant_forecast_scored_messages", "Messages scored.", "horizon")
        self.mse = self._reading("slant_forecast_mse", "Mean squared error on recent messages.", "horizon")
        self.bias = self._reading("slant_forecast_bias", "Mean of forecast minus sentiment.", "horizon")
        self.failures = self._reading("slant_forecast_failure_ratio", "Share with the wrong polarity.", "horizon")
        self.skill = self._reading("slant_forecast_skill", "1 - MSE / a tuned moving average's MSE.", "horizon")
        self.volume = self._reading("slant_forecast_volume_ratio", "Observed over predicted messages.", "horizon")
        self.unknown = self._reading("slant_unknown_author_ratio", "Share of messages by users outside the model.")
        self.drift = self._reading("slant_drift_score", "Evidence that the errors have changed; 1 is an alarm.")
        self.alarms = self._counter("slant_drift_alarms", "Times that the drift score rose to 1.")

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
        changes = self._counter("slant_follow_changes", "Records read from the follows topic.", "outcome")
        self.follow_changes, self.bad_follow_changes = map(changes.labels, ("applied", "rejected"))
        self.expired = self._counter("slant_expired_users", "Users removed for their long silence.")
        self.pinned = self._gauge("slant_model_pinned", "1 while refits may not replace the active model.")
        self.finished = self._reading("slant_refit_timestamp_seconds", "When a refit last activated a model.")
        self.duration = self._timer("slant_refit_seconds", "Time to fit and review a model.")
