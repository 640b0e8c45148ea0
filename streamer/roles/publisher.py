"""The publish role: from the state and the active model to a record per user."""

import logging
import threading
import time
from dataclasses import replace

import numpy as np

from slant_core import Forecast, InputError, Model, State, forecast
from slant_core.forecasting import forecast_stranger
from slant_core.records import COUNT

from ..freshness import Freshness, assess
from ..metrics import PublisherMetrics
from ..records import Records
from ..schema import PRIOR, Status
from ..settings import Settings
from ..store.forecasts import ForecastWriter
from ..store.models import ModelStore, check_servable
from ..store.namespace import Layout, Namespace
from ..store.states import Roster, read_all
from .scoring import Scorer

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        self.metrics = PublisherMetrics()
        self.scorer = Scorer(settings.horizons)
        self._settings, self._stop = settings, stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._models, self._writer = ModelStore(self._namespace), ForecastWriter(self._namespace)
        self._roster = Roster()
        self._model: Model | None = None
        self._model_error: str | None = None
        self._state = ""

    def step(self) -> float:
        return max(self._settings.publish_every - self.publish().round_seconds, 0)

    def publish(self) -> Status:
        """One round. The status is written last, so it never describes records that are not there yet."""
        keys, horizons = self._namespace.keys, self._settings.horizons
        with self._writer.round(self._stop):
            started = time.time()
            layout = self._namespace.layout()
            model = self._current_model(layout)
            state, progress = read_all(self._namespace, layout, self._roster, model)
            freshness = assess(progress, started, self._settings.stale_after)
            state = replace(state, time=self._as_of(state, freshness, started))
            self._score(state)

            result = forecast(model, state, [0, *horizons.values()])
            stranger = forecast_stranger(model, state, result.horizons)
            version, stale = model.version if model else PRIOR, freshness.state != "current"
            records = Records(result, list(horizons), version, stale)
            self._writer.write((keys.forecast(record.user), record) for record in records.users())
            prior = next(Records(stranger, list(horizons), PRIOR, stale).users())
            status = self._status(state, result, freshness, len(progress), started)
            self._writer.write([(keys.prior, prior), (keys.summary, records.summary()), (keys.status, status)])
        opinions = np.hstack([result.opinion, stranger.opinion])[1:]
        self.scorer.remember(state.time, model.expected_sentiment(opinions) if model else opinions)
        self._report(status)
        return status

    def close(self) -> None:
        self._namespace.redis.close()

    def _current_model(self, layout: Layout | None) -> Model | None:
        """The active model or, while that cannot be served, the one before it."""
        previous, error = self._model, None
        try:
            self._model = _servable(self._models.active(), layout)
        except InputError as problem:
            error = str(problem)
            if previous and layout and not set(previous.half_lives) <= set(layout.half_lives):
                self._model = None
        if error and error != self._model_error:
            log.error("cannot serve the active model: %s", error)
        self._model_error = error
        if self._model and self._model is not previous:
            log.info("serving model %s", self._model.version)
            self._roster.rows(user.encode() for user in self._model.users)
        return self._model

    def _as_of(self, state: State, freshness: Freshness, now: float) -> float:
        """Never before the newest message: the state cannot be taken back to a time before it."""
        newest = state.time if state.everyone[COUNT] else None
        if self._settings.clock == "stream":
            return 0.0 if newest is None else newest
        if freshness.state == "current" or newest is None:
            return max(now, state.time)
        # The clock stops where the state was last known to be complete, but never runs backwards.
        before = self._namespace.read(self._namespace.keys.status, Status)
        reached = before.as_of if before and before.clock == "wall" and before.messages else newest
        return max(newest, reached, freshness.complete_at or newest)

    def _score(self, state: State) -> None:
        for label, count in self.scorer.score(state).items():
            self.metrics.scored.labels(label).inc(count)
            if count and (score := self.scorer.horizons[label].recent()):
                self.metrics.mse.labels(label).set(score.mse)
                self.metrics.bias.labels(label).set(score.bias)
                self.metrics.failures.labels(label).set(score.failure_ratio)

    def _status(self, state: State, result: Forecast, freshness: Freshness, partitions: int, started: float) -> Status:
        now, settings = time.time(), self._settings
        return Status(
            state=freshness.state,
            as_of=state.time,
            published_at=now,
            expires_at=now + 2 * max(settings.publish_every, now - started) + settings.stale_after,
            clock=settings.clock,
            model=self._model.version if self._model else PRIOR,
            horizons=list(settings.horizons),
            users=len(result.users),
            authors=state.authors,
            prior_users=int(result.is_prior.sum()),
            messages=int(state.records[:, COUNT].sum()),
            lag_messages=freshness.lag,
            partitions=partitions,
            late_partitions=freshness.late_partitions,
            round_seconds=now - started,
            diverged=result.diverged_at is not None,
            model_error=self._model_error,
        )

    def _report(self, status: Status) -> None:
        state = f"{status.state}, and the model diverges" if status.diverged else status.state
        if state != self._state:
            log.log(logging.INFO if state in ("current", "waiting") else logging.WARNING, "status: %s", state)
            self._state = state
        metrics, kind = self.metrics, self._model.info.get("kind", "imported") if self._model else PRIOR
        metrics.show_model(status.model, kind)
        metrics.published.set(status.published_at)
        metrics.as_of.set(status.as_of)
        metrics.stale.set(status.state != "current")
        metrics.users.set(status.users)
        metrics.round.observe(status.round_seconds)


def _servable(model: Model | None, layout: Layout | None) -> Model | None:
    if model and layout:
        check_servable(model.half_lives, layout.half_lives)
    return model
