"""The metrics of the publish role."""

from ..runtime.metrics import Reading, RoleMetrics
from .surprise import Surprise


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
        self.scored = self._counter("slant_forecast_scored_messages", "Messages scored.", "horizon")
        self.mse = self._reading("slant_forecast_mse", "Mean squared error on recent messages.", "horizon")
        self.bias = self._reading("slant_forecast_bias", "Mean of forecast minus sentiment.", "horizon")
        self.failures = self._reading("slant_forecast_failure_ratio", "Share with the wrong polarity.", "horizon")
        self.skill = self._reading("slant_forecast_skill", "1 - MSE / a tuned moving average's MSE.", "horizon")
        self.volume = self._reading("slant_forecast_volume_ratio", "Observed over predicted messages.", "horizon")
        self.unknown = self._reading("slant_unknown_author_ratio", "Share of messages by users outside the model.")
        self.drift = self._reading("slant_drift_score", "Evidence that the errors have changed; 1 is an alarm.")
        self.alarms = self._counter("slant_drift_alarms", "Times that the drift score rose to 1.")
        self.busiest = self._reading("slant_busiest_author_ratio", "The share of recent messages by one author.")
        self.shift = self._reading("slant_learnt_shift", "What is added to opinions at horizon 0, since the fit.")
        self._crowd = (
            self._reading("slant_crowd_volume", "Messages in the last window.", "kind"),
            self._reading("slant_crowd_mood", "Their mean sentiment.", "kind"),
            self._reading("slant_crowd_surprise", "1 or -1 at the edge of the 90% band.", "measure"),
        )
        self._subject_crowd = (
            self._reading(
                "slant_subject_volume", "Messages on a listed subject in the last window.", "kind", "subject"
            ),
            self._reading("slant_subject_mood", "Their mean sentiment.", "kind", "subject"),
            self._reading("slant_subject_surprise", "1 or -1 at the edge of the 90% band.", "measure", "subject"),
        )
        self._offset = self._reading("slant_subject_offset", "What a listed subject adds to an opinion.", "subject")

    def show_surprise(self, surprise: Surprise | None) -> None:
        _show(*self._crowd, surprise)

    def show_subject(self, subject: str, offset: float | None, surprise: Surprise | None) -> None:
        self._offset.set(offset, subject)
        _show(*self._subject_crowd, surprise, subject)

    def show_model(self, version: str, kind: str) -> None:
        self._model.labels(version, kind).set(1)
        if self._shown and self._shown != (version, kind):
            self._model.remove(*self._shown)
        self._shown = (version, kind)


def _show(volume: Reading, mood: Reading, outside: Reading, surprise: Surprise | None, *labels: str) -> None:
    for measure, reading in (("volume", volume), ("mood", mood)):
        reading.set(getattr(surprise, measure, None), "observed", *labels)
        for kind, suffix in (("expected", ""), ("low", "_low"), ("high", "_high")):
            reading.set(getattr(surprise.expected, measure + suffix) if surprise else None, kind, *labels)
        outside.set(getattr(surprise, f"{measure}_surprise", None), measure, *labels)
