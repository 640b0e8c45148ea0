"""The publish role: from the state and the active model to a record per user."""

import logging
import threading
import time
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import compress

import msgspec
import numpy as np

from slant_core import Forecast, InputError, Model, State, forecast, stability
from slant_core.forecasting.analytic import forecast_stranger
from slant_core.history.record import COUNT
from slant_core.numerics.arrays import positions
from slant_core.numerics.threads import single_threaded_blas

from ..client.served import ServedRecords
from ..config.publish import PublishSettings
from ..runtime.health import Health
from ..runtime.loop import collector_paused
from ..schema import PRIOR, Status
from ..store.forecasts import ForecastWriter
from ..store.freshness import Freshness, assess
from ..store.models import ModelStore, check_servable
from ..store.namespace import Layout, Namespace
from ..store.states import Roster, read_all
from .metrics import PublisherMetrics
from .monitor import Monitor
from .page.history import History
from .page.server import serve_page

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, settings: PublishSettings, stop: threading.Event) -> None:
        self.metrics = PublisherMetrics()
        self.health = Health(settings)
        self.monitor = Monitor(settings.horizons, settings.min_scored, self.metrics)
        self._settings = settings
        self._stop = stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._models = ModelStore(self._namespace)
        self._writer = ForecastWriter(self._namespace)
        self._roster = Roster()
        self._model: Model | None = None
        self._model_error: str | None = None
        self._arranged_for: Model | None = None
        self._state = ""
        self._swept = False
        self._history = History()
        self._page = ExitStack()
        if settings.page_address:
            self._page.enter_context(serve_page(self._history, settings))

    @collector_paused()
    @single_threaded_blas()
    def step(self) -> float:
        return max(self._settings.publish_every - self.publish().round_seconds, 0)

    def publish(self) -> Status:
        """One round. The status is written last, so it never describes records that are not there yet."""
        keys = self._namespace.keys
        horizons = self._settings.horizons
        with self._writer.round(self._stop):
            started = time.time()
            layout = self._namespace.layout()
            model = self._current_model(layout)
            state, progress = read_all(self._namespace, layout, self._roster, model)
            freshness = assess(progress, started, self._settings.stale_after)
            before = self._namespace.read(keys.status, Status)
            state = replace(self._arranged(state, model), time=self._as_of(state, freshness, before, started))
            self.monitor.score(state, len(model.users) if model else 0, freshness.state == "current")

            result = forecast(model, state, [0, *horizons.values()])
            stranger = forecast_stranger(model, state.among([]), result.horizons)
            version = model.version if model else PRIOR
            stale = freshness.state != "current"
            records = ServedRecords(result, list(horizons), version, stale)
            self._writer.write(map(keys.forecast("").__add__, result.users), records.encoded_users())
            prior = next(ServedRecords(stranger, list(horizons), PRIOR, stale).users())
            summary = records.summary()
            status = self._status(state, result, freshness, len(progress), before, started)
            closing = map(msgspec.json.encode, (prior, summary, status))
            self._writer.write([keys.prior, keys.summary, keys.status], closing)
        opinions = np.hstack([result.opinion, stranger.opinion])
        sentiments = model.expected_sentiment(opinions) if model else opinions
        self.monitor.remember(state, sentiments, result.intensity.sum(axis=1))
        if self._settings.page_address:
            self._history.add(status, summary, sentiments[:, :-1], self.monitor)
        self._report(status)
        return status

    def close(self) -> None:
        self._page.close()
        self._namespace.close()

    def _arranged(self, state: State, model: Model | None) -> State:
        """The model's users in its order, then the other authors. Anyone else loses her record."""
        known = model.users if model else []
        if model is not self._arranged_for or not state.records[len(known) :, COUNT].all():
            others = np.ones(len(state.users), bool)
            rows = positions(known, state.users)
            others[rows] = False
            posted = state.records[:, COUNT] > 0
            self._writer.delete(compress(state.users, others & ~posted))
            rows = np.append(rows, np.flatnonzero(others & posted))
            users = [*known, *compress(state.users, others & posted)]
            state = replace(state, users=users, records=state.records[rows])
            self._roster = Roster(users)
            self.monitor.renumber(rows)
            self._arranged_for = model
        if not self._swept:  # of those who left while no publisher ran
            self._writer.delete(self._writer.published().difference(state.users))
            self._swept = True
        return state

    def _current_model(self, layout: Layout | None) -> Model | None:
        """The active model or, while that cannot be served, the one before it."""
        previous = self._model
        error = None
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
            log.info("serving model %s", self._model.version, extra={"model": self._model.version})
            self._roster.rows(user.encode() for user in self._model.users)
        if self._model is not previous:
            self._describe(self._model)
        return self._model

    def _describe(self, model: Model | None) -> None:
        facts = {} if model is None else model.info if "rate_margin" in model.info else asdict(stability(model))
        for part in ("rate", "opinion"):
            self.metrics.margin.set(facts.get(f"{part}_margin"), part)
        entry = self._models.entry(model.version) if model else None
        self.metrics.model_age.set(entry.stored_at if entry else None)

    def _as_of(self, state: State, freshness: Freshness, before: Status | None, now: float) -> float:
        """Never before the newest message: the state cannot be taken back to a time before it."""
        newest = state.time if state.everyone[COUNT] else None
        if self._settings.clock == "stream":
            return 0.0 if newest is None else newest
        if freshness.state == "current" or newest is None:
            return max(now, state.time)
        # The clock stops where the state was last known to be complete, but never runs backwards.
        reached = before.as_of if before and before.clock == "wall" and before.messages else newest
        return max(newest, reached, freshness.complete_at or newest)

    def _status(
        self,
        state: State,
        result: Forecast,
        freshness: Freshness,
        partitions: int,
        before: Status | None,
        started: float,
    ) -> Status:
        now = time.time()
        settings = self._settings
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
            cause=freshness.cause,
            drift_score=self.monitor.detector.score,
            drifting_at=max(self.monitor.drifting_at or 0, (before.drifting_at or 0) if before else 0) or None,
        )

    def _report(self, status: Status) -> None:
        state = f"{status.state}, and the model diverges" if status.diverged else status.state
        if state != self._state:
            log.log(logging.INFO if state in ("current", "waiting") else logging.WARNING, "status: %s", state)
            self._state = state
        metrics = self.metrics
        kind = self._model.info.get("kind", "imported") if self._model else PRIOR
        metrics.show_model(status.model, kind)
        metrics.published.set(status.published_at)
        metrics.age.set(status.published_at)
        metrics.as_of.set(status.as_of)
        metrics.stale.set(status.state != "current")
        metrics.users.set(status.users)
        metrics.round.observe(status.round_seconds)


def _servable(model: Model | None, layout: Layout | None) -> Model | None:
    if model and layout:
        check_servable(model.half_lives, layout.half_lives)
    return model
