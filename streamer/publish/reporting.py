"""Saying how publishing goes: in the status record, the metrics and the log."""

import logging

import msgspec

from slant_core.history.record import COUNT, LAST

from ..clock import Clock
from ..config.publish import PublishSettings
from ..parsing.values import format_time
from ..schema import Status
from ..store.state.freshness import Freshness
from ..watch.live import LiveWatcher
from ..watch.recording import Recorder
from .active_model import ActiveModel
from .metrics import PublisherMetrics
from .rounds import Round

log = logging.getLogger(__name__)

_DAY = 86400.0


class Reporter:
    def __init__(
        self,
        settings: PublishSettings,
        metrics: PublisherMetrics,
        watcher: LiveWatcher,
        recorder: Recorder,
        active: ActiveModel,
        clock: Clock,
    ) -> None:
        self._settings = settings
        self._metrics = metrics
        self._watcher = watcher
        self._recorder = recorder
        self._active_model = active
        self._clock = clock
        self._logged = ""
        self._hinted: str | None = None

    def status(self, made: Round, before: Status | None) -> Status:
        """Of a round whose records are written. `before` is the status that it follows."""
        now = self._clock.time()
        forecast = made.batch.forecast
        newest = float(made.state.everyone[LAST]) if made.state.everyone[COUNT] else None
        return Status(
            state=made.freshness.state,
            as_of=made.state.time,
            published_at=now,
            next_at=self._next_at(now, now - made.started),
            expires_at=self._next_at(now, now - made.started) + self._settings.stale_after,
            clock=self._settings.clock,
            model=made.batch.version,
            horizons=list(self._settings.horizons),
            users=len(forecast.users),
            authors=made.state.authors,
            prior_users=int(forecast.is_prior.sum()),
            messages=int(made.state.records[:, COUNT].sum()),
            lag_messages=made.freshness.lag,
            partitions=made.partitions,
            late_partitions=made.freshness.late_partitions,
            round_seconds=now - made.started,
            diverged=forecast.diverged_at is not None,
            model_error=made.model_error,
            cause=made.freshness.cause,
            newest_message_at=newest,
            hint=self._watcher.hint or _hint(made.state.time, newest) or self._recorder.hint,
            drift_score=self._watcher.watcher.board.detector.score,
            drifting_at=max(self._watcher.drifting_at or 0, (before.drifting_at or 0) if before else 0) or None,
        )

    def renewed(self, status: Status, freshness: Freshness) -> Status:
        """Between rounds. Bad news shows at once, and good news only once the records have it too."""
        now = self._clock.time()
        next_at = self._next_at(now, status.round_seconds)
        expires_at = next_at + self._settings.stale_after
        status = msgspec.structs.replace(
            status, published_at=now, next_at=next_at, expires_at=expires_at, lag_messages=freshness.lag
        )
        if freshness.state == "current" and status.state != "current":
            return status
        return msgspec.structs.replace(
            status, state=freshness.state, late_partitions=freshness.late_partitions, cause=freshness.cause
        )

    def show_round(self, made: Round, status: Status) -> None:
        metrics = self._metrics
        offsets = {each.subject: each.offset for each in made.subjects or ()}
        for subject in self._watcher.listed:
            metrics.offset.set(offsets.get(subject), subject)
        metrics.show_model(status.model, self._active_model.kind)
        metrics.as_of.set(status.as_of)
        metrics.users.set(status.users)
        metrics.round.observe(status.round_seconds)

    def show_status(self, status: Status) -> None:
        self._metrics.published.set(status.published_at)
        self._metrics.age.set(status.published_at)
        self._metrics.stale.set(status.state != "current")
        self._metrics.newest_message.set(status.newest_message_at)
        if status.hint and status.hint != self._hinted:
            log.warning("%s", status.hint)
        self._hinted = status.hint
        state = f"{status.state}, and the model diverges" if status.diverged else status.state
        if state != self._logged:
            level = logging.INFO if state in ("current", "waiting") else logging.WARNING
            log.log(level, "status: %s%s", state, f" ({status.cause})" if status.cause else "")
            self._logged = state

    def _next_at(self, now: float, round_seconds: float) -> float:
        return now + 2 * max(self._settings.publish_every or 0.25, round_seconds)


def _hint(as_of: float, newest: float | None) -> str | None:
    """On the stream's clock the two times are the same."""
    if newest is None or as_of - newest < _DAY:
        return None
    return (
        f"the newest message is from {format_time(newest)}, so what it and the others say has decayed since; "
        "to forecast from where old messages end, publish with --clock stream"
    )
