"""The publish role: from the state and the active model to a record per user."""

import logging
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import compress

import msgspec
import numpy as np

from slant_core import Forecast, State
from slant_core.features.heard import voices_in
from slant_core.history.record import COUNT
from slant_core.history.state import reordered
from slant_core.numerics.arrays import Floats, positions
from slant_core.numerics.threads import single_threaded_blas

from ..client.served import ServedRecords
from ..client.served_subjects import ServedSubjects
from ..config.publish import PublishSettings
from ..runtime.health import Health
from ..runtime.loop import collector_paused
from ..schema import PRIOR, Status, Summary
from ..store.forecasts import ForecastWriter
from ..store.freshness import Freshness, assess
from ..store.models import ModelStore
from ..store.namespace import Namespace
from ..store.states import Roster, read_all
from ..store.subjects import SubjectWriter
from .learning import learn
from .memory import MemoryStore
from .metrics import PublisherMetrics
from .monitor import Monitor
from .page.history import History
from .page.server import serve_page
from .serving import Serving

log = logging.getLogger(__name__)

_LOUDEST = 50  # authors whom a live lookup reads, to mute them


class Publisher:
    def __init__(self, settings: PublishSettings, stop: threading.Event) -> None:
        self.metrics = PublisherMetrics()
        self.health = Health(settings)
        self.monitor = Monitor(settings.horizons, settings.min_scored, self.metrics)
        self._settings = settings
        self._stop = stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._writer = ForecastWriter(self._namespace)
        self._subject_writer = SubjectWriter(self._namespace, self._writer)
        self._serving = Serving(ModelStore(self._namespace), self.metrics)
        self._memory = MemoryStore(self._namespace, self._writer)
        self._roster = Roster()
        self._arranged = False
        self._build: bytes | None = None  # the tag of the state that the last round read
        self._state = ""
        self._swept = False
        self._history = History()
        self._page = ExitStack()
        if settings.page_address:
            self._page.enter_context(serve_page(self._history, settings))

    @collector_paused()
    @single_threaded_blas()
    def step(self) -> float:
        return max(self._settings.publish_every - self.publish(paced=True).round_seconds, 0)

    def publish(self, paced: bool = False) -> Status:
        """One round: read, score, learn, forecast, write. With `paced`, what is learnt is stored only now and then.

        The status is written last, so it never describes records that are not there yet.
        """
        settings = self._settings
        serving = self._serving
        with self._writer.round(self._stop):
            started = time.time()
            layout = self._namespace.layout()
            if serving.refresh(layout):
                self._roster.rows(user.encode() for user in serving.forecaster.users)
                self._arranged = False
            state, progress = read_all(self._namespace, layout, self._roster, serving.model)
            freshness = assess(progress, started, settings.stale_after)
            before = self._namespace.read(self._namespace.keys.status, Status)
            state = replace(self._in_order(state), time=self._as_of(state, freshness, before, started))
            self._recall(layout.tag if layout else b"", state)
            if arrived := self.monitor.score(state, len(serving.forecaster.users), freshness.state == "current"):
                learn(serving.forecaster, *arrived, serving.known_through)

            horizons = np.array([0.0, *settings.horizons.values()])
            result = serving.forecaster.forecast(state, horizons, settings.crowd_window)
            stranger = serving.forecaster.stranger(state, horizons)
            summary = self._write_records(result, stranger, freshness.state != "current")
            self._write_subjects(state, result, freshness.state != "current")
            sentiments = serving.forecaster.expected_sentiment(np.hstack([result.opinion, stranger.opinion]))
            self._remember(state, sentiments, result, summary, paced)
            status = self._status(state, result, freshness, len(progress), before, started)
            self._writer.write([self._namespace.keys.status], [msgspec.json.encode(status)])
        if settings.page_address:
            self._history.add(status, summary, sentiments[:, :-1], self.monitor)
        self._report(status)
        return status

    def close(self) -> None:
        self._page.close()
        self._namespace.close()

    def _in_order(self, state: State) -> State:
        """The model's users in its order, then the other authors. Anyone else loses her record."""
        known = self._serving.forecaster.users
        posted = state.records[:, COUNT] > 0
        if not self._arranged or not posted[len(known) :].all():
            known_rows = positions(known, state.users)
            others = np.ones(len(state.users), bool)
            others[known_rows] = False
            self._writer.delete(compress(state.users, others & ~posted))
            newcomers = others & posted
            rows = np.append(known_rows, np.flatnonzero(newcomers))
            users = [*known, *compress(state.users, newcomers)]
            state = reordered(state, rows, users)
            self._roster = self._roster.reordered(users)
            self.monitor.renumber(rows, users)
            self._arranged = True
        if not self._swept:  # of those who left while no publisher ran
            self._writer.delete(self._writer.published().difference(state.users))
            self._swept = True
        return state

    def _recall(self, build: bytes, state: State) -> None:
        """At the start, go on from what is stored. After a rebuild, nothing that was learnt can be relied on."""
        serving = self._serving
        if self._build is None and (memory := self._memory.read(build)):
            self.monitor.go_on_from(memory.board, state)
            if memory.model == serving.version:
                serving.forecaster.learnt = memory.learnt
                serving.forecaster.learnt_of_subjects = memory.learnt_of_subjects
        elif self._build and build != self._build:
            self.monitor.start_over()
            serving.start_over()
        self._build = build

    def _write_records(self, result: Forecast, stranger: Forecast, stale: bool) -> Summary:
        keys = self._namespace.keys
        labels = list(self._settings.horizons)
        records = ServedRecords(result, labels, self._serving.version, stale)
        self._writer.write(map(keys.forecast("").__add__, result.users), records.encoded_users())
        prior = next(ServedRecords(stranger, labels, PRIOR, stale).users())
        summary = records.summary()
        self._writer.write([keys.prior, keys.summary], map(msgspec.json.encode, (prior, summary)))
        return summary

    def _write_subjects(self, state: State, result: Forecast, stale: bool) -> None:
        listed = self._settings.metric_subjects or ()
        if result.subjects is None:
            if state.pairs is not None:
                self._serving.warn_of_no_subjects()
            self.monitor.watch_subjects([], listed)
            return self._subject_writer.clear()
        served = ServedSubjects(result.subjects, list(self._settings.horizons), self._serving.version, stale)
        self._subject_writer.write(served.encoded_stances(), self.monitor.watch_subjects(served.summaries(), listed))

    def _remember(self, state: State, sentiments: Floats, result: Forecast, summary: Summary, paced: bool) -> None:
        """Keep what was published, to be scored later, here and in Redis."""
        forecaster = self._serving.forecaster
        self.monitor.remember(state, sentiments, forecaster.total_rates(result))
        self.monitor.watch_crowd(state.time, summary.crowd)
        voices = voices_in(state, forecaster.hearing(state))
        loud = [state.users[row] for row in voices.loud[np.argsort(voices.voice)[:_LOUDEST]].tolist()]
        self._memory.write(self._build or b"", self._serving.version, forecaster, loud, self.monitor.board, paced)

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
            model=self._serving.version,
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
            model_error=self._serving.error,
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
        learnt = self._serving.forecaster.learnt
        metrics.shift.set(float(learnt.adjustment().shift[0, 0]) if learnt else None)
        metrics.show_model(status.model, self._serving.kind)
        metrics.published.set(status.published_at)
        metrics.age.set(status.published_at)
        metrics.as_of.set(status.as_of)
        metrics.stale.set(status.state != "current")
        metrics.users.set(status.users)
        metrics.round.observe(status.round_seconds)
