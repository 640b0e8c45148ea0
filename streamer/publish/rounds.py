"""A round: from a snapshot of the state to everyone's exact forecast, by way of scoring and learning."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slant_core import Forecast, State
from slant_core.forecasting.result import Stances
from slant_core.forecasting.revision import Reviser
from slant_core.numerics.arrays import Floats, Ints

from ..client.served import ServedRecords
from ..client.served_subjects import ServedSubjects
from ..config.publish import PublishSettings
from ..runtime.allocator import return_free_memory
from ..schema import PRIOR, SubjectSummary, Summary, UserForecast
from ..store.freshness import Freshness
from ..store.namespace import Layout
from ..store.roster import Roster
from .arrangement import Arrangement
from .learning import learn
from .memory import MemoryStore
from .monitor import Monitor
from .serving import Serving
from .sheet import Sheet

_LOUDEST = 50  # authors whom a live lookup reads, to mute them
_TRIM_EVERY = 10.0


class Snapshot(NamedTuple):
    """The state is in the roster's order, and at the time that forecasts are to be as of."""

    layout: Layout | None
    roster: Roster
    state: State
    freshness: Freshness
    started: float


@dataclass(frozen=True, eq=False)
class Round:
    """The sheet's users have these `rows` of the roster. Those in `vacant` rows have lost their record."""

    started: float
    freshness: Freshness
    partitions: int
    state: State
    rows: Ints
    vacant: Ints
    sheet: Sheet
    stranger: Forecast
    prior: UserForecast
    summary: Summary
    subjects: Sequence[SubjectSummary] | None
    reviser: Reviser
    model_error: str | None

    @cached_property
    def columns(self) -> Ints:
        """By row of the roster; -1 for a user who is not in it. The last entry stands for all later rows."""
        columns = np.full(self.rows.max(initial=-1) + 2, -1)
        columns[self.rows] = np.arange(len(self.rows))
        return columns


class Rounds:
    """One thread at a time may use it. It writes nothing."""

    def __init__(self, settings: PublishSettings, serving: Serving, monitor: Monitor, memory: MemoryStore) -> None:
        self._settings = settings
        self._serving = serving
        self._monitor = monitor
        self._memory = memory
        self._arrangement = Arrangement()
        self._build: bytes | None = None  # the tag of the state that the last round had
        self._trimmed_at = time.monotonic()

    def compute(self, snapshot: Snapshot) -> Round:
        settings = self._settings
        serving = self._serving
        serving.refresh(snapshot.layout)
        state = self._arranged(snapshot)
        self._recall(snapshot.layout.tag if snapshot.layout else b"", state)
        forecaster = serving.forecaster
        is_current = snapshot.freshness.state == "current"
        if arrived := self._monitor.score(state, len(forecaster.users), is_current):
            learn(forecaster, *arrived, serving.known_through)

        horizons = np.array([0.0, *settings.horizons.values()])
        reviser = Reviser(forecaster, state, horizons)
        result = reviser.everyone(settings.crowd_window)
        stranger = forecaster.stranger(state, horizons)
        labels = list(settings.horizons)
        summary = ServedRecords(result, labels, serving.version, not is_current).summary()
        self._monitor.watch_crowd(state.time, summary.crowd)
        on = result.subjects
        stances = Stances(on.stances, on.names, on.about) if on else None
        return Round(
            started=snapshot.started,
            freshness=snapshot.freshness,
            partitions=snapshot.layout.partitions if snapshot.layout else 0,
            state=state,
            rows=self._arrangement.rows,
            vacant=self._arrangement.vacant,
            sheet=Sheet(result, stances, state.pairs, labels, serving.version, not is_current),
            stranger=stranger,
            prior=next(ServedRecords(stranger, labels, PRIOR, not is_current).users()),
            summary=summary,
            subjects=self._subjects(state, result, not is_current),
            reviser=reviser,
            model_error=serving.error,
        )

    def settle(self, made: Round, served: Floats, paced: bool) -> dict[str, bytes]:
        """Keep the sentiments that were `served`, by horizon and user, to be scored later.

        Returns what is to be stored of that. With `paced`, the large part of it comes only now and then.
        """
        forecaster = self._serving.forecaster
        sentiments = np.hstack([served, forecaster.expected_sentiment(made.stranger.opinion)])
        self._monitor.remember(made.state, sentiments, forecaster.total_rates(made.sheet.forecast))
        self._trim_now_and_then()
        loudest = [made.state.users[column] for column in made.reviser.loud(made.state)[:_LOUDEST].tolist()]
        return self._memory.contents(
            self._build or b"", made.sheet.version, forecaster, loudest, self._monitor.board, paced
        )

    def _trim_now_and_then(self) -> None:
        if time.monotonic() - self._trimmed_at > _TRIM_EVERY:
            return_free_memory()
            self._trimmed_at = time.monotonic()

    def _arranged(self, snapshot: Snapshot) -> State:
        state = snapshot.state
        if snapshot.layout is None:  # before any consumer has started the state is empty, which suits any model
            state = replace(State.empty(state.users, self._serving.forecaster.half_lives), time=state.time)
        state, earlier_columns = self._arrangement.of(state, snapshot.roster, self._serving.forecaster.users)
        if earlier_columns is not None:
            self._monitor.renumber(earlier_columns, state.users)
        return state

    def _recall(self, build: bytes, state: State) -> None:
        """At the start, go on from what is stored. After a rebuild, nothing that was learnt can be relied on."""
        serving = self._serving
        if self._build is None and (memory := self._memory.read(build)):
            self._monitor.go_on_from(memory.board, state)
            if memory.model == serving.version:
                serving.forecaster.learnt = memory.learnt
                serving.forecaster.learnt_of_subjects = memory.learnt_of_subjects
        elif self._build and build != self._build:
            self._monitor.start_over()
            serving.start_over()
        self._build = build

    def _subjects(self, state: State, result: Forecast, stale: bool) -> list[SubjectSummary] | None:
        listed = self._settings.metric_subjects or ()
        if result.subjects is None:
            if state.pairs is not None:
                self._serving.warn_of_no_subjects()
            self._monitor.watch_subjects([], listed)
            return None
        served = ServedSubjects(result.subjects, list(self._settings.horizons), self._serving.version, stale)
        return self._monitor.watch_subjects(served.summaries(), listed)
