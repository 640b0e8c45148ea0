"""A round: from a snapshot of the state to everyone's exact forecast, by way of scoring and learning."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slant_core import Forecast, Model, State
from slant_core.forecasting.analytic import forecast_everyone
from slant_core.forecasting.context import Context
from slant_core.forecasting.forcing import Forcing
from slant_core.forecasting.online import OnlineState
from slant_core.forecasting.rates import total_rates
from slant_core.forecasting.result import Stances, mean_sentiment
from slant_core.forecasting.users import UserForecasts, forecast_stranger, forecast_users
from slant_core.history.record import COUNT
from slant_core.model.part import followees_of, part_of
from slant_core.numerics.arrays import Floats, Ints

from ..client.served import ServedRecords
from ..client.served_subjects import ServedSubjects
from ..config.publish import PublishSettings
from ..parsing.folding import fold_subject
from ..runtime.allocator import return_free_memory
from ..schema import PRIOR, SubjectSummary, Summary, UserForecast
from ..store.freshness import Freshness
from ..store.namespace import Layout
from ..store.roster import Roster
from .arrangement import Arrangement
from .learning import learn
from .memory import Contents, MemoryStore
from .monitor import Monitor
from .serving import Serving
from .sheet import Sheet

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
    model: Model | None
    context: Context
    forcing: Forcing
    model_error: str | None

    @cached_property
    def columns(self) -> Ints:
        """By row of the roster; -1 for a user who is not in it. The last entry stands for all later rows."""
        columns = np.full(self.rows.max(initial=-1) + 2, -1)
        columns[self.rows] = np.arange(len(self.rows))
        return columns

    def sentiments(self, opinion: Floats) -> Floats:
        return mean_sentiment(self.model, opinion)

    def followees_of(self, rows: Ints) -> Ints:
        """By row of the roster."""
        places, _ = self._in_model(rows)
        return self.rows[followees_of(self.model, places) if self.model else places]

    def forecast_again(self, state: State, rows: Ints, count: int) -> UserForecasts:
        """The first so many users of a later state, in this round's context. The state's users have these rows."""
        places, is_known = self._in_model(rows)
        part = self.model and part_of(self.model, places, int(is_known[:count].sum()))
        return forecast_users(part, self.context, state, self.forcing.of_users(places), count)

    def _in_model(self, rows: Ints) -> tuple[Ints, np.ndarray]:
        """The places of those whom the model knows, and which they are. Its users are the round's first."""
        columns = self.columns.take(rows, mode="clip")
        is_known = (columns >= 0) & (columns < (len(self.model.users) if self.model else 0))
        return columns[is_known], is_known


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
        model = serving.model
        is_current = snapshot.freshness.state == "current"
        if arrived := self._monitor.score(state, len(serving.users), is_current):
            serving.online = learn(model, serving.online, *arrived, serving.known_through)

        horizons = np.array([0.0, *settings.horizons.values()])
        result, context, forcing = forecast_everyone(model, serving.online, state, horizons, settings.crowd_window)
        stranger = forecast_stranger(model, context, state, horizons)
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
            subjects=self._subjects(snapshot.layout, state, result, not is_current),
            model=model,
            context=context,
            forcing=forcing,
            model_error=serving.error,
        )

    def settle(self, made: Round, served: Floats, paced: bool) -> Contents:
        """Keep the sentiments that were `served`, by horizon and user, to be scored later.

        Returns what is to be stored of that. With `paced`, the large part of it comes only now and then.
        """
        sentiments = np.hstack([served, made.sentiments(made.stranger.opinion)])
        self._monitor.remember(made.state, sentiments, total_rates(made.model, made.sheet.forecast))
        self._trim_now_and_then()
        memory = self._memory
        version = made.sheet.version
        occasion = (version, float(made.state.everyone[COUNT]))
        online = self._serving.online.on(made.state.pairs.subjects if made.state.pairs else ())
        return [
            *memory.checkpoint(self._build or b"", version, online, self._monitor.board, occasion if paced else None),
            *memory.inputs(version, made.context, made.forcing, occasion if paced else None),
        ]

    def _trim_now_and_then(self) -> None:
        if time.monotonic() - self._trimmed_at > _TRIM_EVERY:
            return_free_memory()
            self._trimmed_at = time.monotonic()

    def _arranged(self, snapshot: Snapshot) -> State:
        state = snapshot.state
        if snapshot.layout is None:  # before any consumer has started the state is empty, which suits any model
            model = self._serving.model
            state = replace(State.empty(state.users, model.half_lives if model else ()), time=state.time)
        state, earlier_columns = self._arrangement.of(state, snapshot.roster, self._serving.users)
        if earlier_columns is not None:
            self._monitor.renumber(earlier_columns, state.users)
        return state

    def _recall(self, build: bytes, state: State) -> None:
        """At the start, go on from what is stored. After a rebuild, nothing that was learnt can be relied on."""
        serving = self._serving
        if self._build is None and (memory := self._memory.read(build)):
            self._monitor.go_on_from(memory.board, state)
            if memory.model == serving.version:
                serving.online = OnlineState(memory.learnt, memory.learnt_of_subjects)
        elif self._build and build != self._build:
            self._monitor.start_over()
            serving.start_over()
        self._build = build

    def _subjects(
        self, layout: Layout | None, state: State, result: Forecast, stale: bool
    ) -> list[SubjectSummary] | None:
        named = self._settings.metric_subjects or ()
        listed = [fold_subject(name) for name in named] if layout and layout.folded else named
        if result.subjects is None:
            if state.pairs is not None:
                self._serving.warn_of_no_subjects()
            self._monitor.watch_subjects([], listed)
            return None
        served = ServedSubjects(result.subjects, list(self._settings.horizons), self._serving.version, stale)
        return self._monitor.watch_subjects(served.summaries(), listed)
