"""The metrics of the publish role."""

from ..runtime.metrics import RoleMetrics
from ..watch.metrics import WatchMetrics


class PublisherMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("publish")
        self._model = self._gauge("slant_model_info", "The model being served.", "version", "kind")
        self._shown: tuple[str, str] | None = None
        self.model_age = self._reading("slant_model_age_seconds", "Time since the model was stored.", age=True)
        self.margin = self._reading("slant_model_stability_margin", "1 without feedback; unstable at 0.", "part")
        self.published = self._reading(
            "slant_forecast_published_timestamp_seconds", "When the status was last written."
        )
        self.age = self._reading("slant_forecast_age_seconds", "Time since the status was last written.", age=True)
        self.as_of = self._reading("slant_forecast_as_of_timestamp_seconds", "The time that forecasts are as of.")
        self.newest_message = self._reading("slant_newest_message_timestamp_seconds", "The newest message's time.")
        self.stale = self._reading("slant_forecast_stale", "1 while consumers are behind, dead or not started.")
        self.users = self._reading("slant_forecast_users", "Users with a published forecast.")
        self.round = self._timer("slant_publish_round_seconds", "Time to forecast everyone and write what must be.")
        self.written = self._counter("slant_forecast_written_records", "Users' records rewritten.", "reason")
        self.offset = self._reading("slant_subject_offset", "What a listed subject adds to an opinion.", "subject")
        self.backlog = self._gauge("slant_topic_backlog_records", "Records that wait to be sent to Kafka.", "topic")
        self.watch = WatchMetrics(self.registry)

    def show_model(self, version: str, kind: str) -> None:
        self._model.labels(version, kind).set(1)
        if self._shown and self._shown != (version, kind):
            self._model.remove(*self._shown)
        self._shown = (version, kind)
