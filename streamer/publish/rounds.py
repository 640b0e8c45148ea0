"""A round: from a snapshot of the state to everyone's exact forecast, by way of scoring and learning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import msgspec
import numpy as np

from slant_core import Forecast, Model, State
from slant_core.forecasting.analytic import forecast_everyone
from slant_core.forecasting.context import Context
from slant_core.forecasting.forcing import Forcing
from slant_core.forecasting.rates import total_rates
from slant_core.forecasting.result import Stances, mean_sentiment
from slant_core.forecasting.users import UserForecasts, forecast_stranger, forecast_users
from slant_core.history.record import COUNT
from slant_core.model.part import followees_of, part_of
from slant_core.numerics.arrays import Floats, Ints
from slant_core.watching.surprise import Surprise

from ..client.served import ServedRecords
from ..client.served_subjects import ServedSubjects
from ..clock import Clock
from ..config.publish import PublishSettings
from ..runtime.allocator import return_free_memory
from ..schema import PRIOR, SubjectSummary, Summary, UserForecast
from ..store.namespace import Layout
from ..store.replica.user_index import UserIndex
from ..store.state.freshness import Freshness
from ..watch.live import LiveWatcher
from ..watch.sampling import PartitionEntries
from .active_model import ActiveModel
from .arrangement import Arrangement
from .batch import ForecastBatch
from .saving import Contents, Saver

_TRIM_EVERY = 10.0


class RoundInput(NamedTuple):
    """The state is in the user index's order, and at the time that forecasts are to be as of."""

    layout: Layout | None
    user_index: UserIndex
    state: State
    arrived: Sequence[PartitionEntries]
    freshness: Freshness
    started: float


@dataclass(frozen=True, eq=False)
class Round:
    """`rows`, `columns` and `vacant` are those of its `Arrangement`."""

    started: float
    freshness: Freshness
    partitions: int
    state: State
    rows: Ints
    columns: Ints
    vacant: Ints
    batch: ForecastBatch
    stranger: Forecast
    prior: UserForecast
    summary: Summary
    subjects: Sequence[SubjectSummary] | None
    model: Model | None
    context: Context
    forcing: Forcing
    model_error: str | None

    def sentiments(self, opinion: Floats) -> Floats:
        return mean_sentiment(self.model, opinion)

    def followees_of(self, rows: Ints) -> Ints:
        """By row of the user index."""
        places = self.columns[rows[self.knows(rows)]]
        return self.rows[followees_of(self.model, places) if self.model else places]

    def forecast_again(self, state: State, rows: Ints, count: int) -> UserForecasts:
        """The first so many users of a later state, in this round's context. The state's users have these rows."""
        is_known = self.knows(rows)
        places = self.columns[rows[is_known]]
        part = self.model and part_of(self.model, places, int(is_known[:count].sum()))
        return forecast_users(part, self.context, state, self.forcing.of_users(places), count)

    def knows(self, rows: Ints) -> np.ndarray:
        """Which of them are in the model. Its users are the round's first."""
        columns = self.columns.take(rows, mode="clip")
        return (columns >= 0) & (columns < (len(self.model.users) if self.model else 0))


class Rounds:
    """One thread at a time may use it. It writes nothing."""

    def __init__(
        self, settings: PublishSettings, active: ActiveModel, watcher: LiveWatcher, saver: Saver, clock: Clock
    ) -> None:
        self._settings = settings
        self._active_model = active
        self._watcher = watcher
        self._saver = saver
        self._clock = clock
        self._arrangement = Arrangement()
        self._trimmed_at = self._clock.monotonic()

    def compute(self, given: RoundInput, paced: bool = True) -> Round:
        settings = self._settings
        active = self._active_model
        active.refresh(given.layout)
        state = self._arranged(given)
        model = active.model
        is_current = given.freshness.state == "current"
        places = self._arrangement.places
        self._watcher.observe(model, given.layout, state, given.arrived, places, given.freshness, given.started, paced)
        online = self._watcher.watcher.online

        horizons = np.array([0.0, *settings.horizons.values()])
        result, context, forcing = forecast_everyone(model, online, state, horizons, settings.crowd_window)
        stranger = forecast_stranger(model, context, state, horizons)
        labels = list(settings.horizons)
        summary = ServedRecords(result, labels, active.version, not is_current).summary()
        on = result.subjects
        stances = Stances(on.stances, on.names, on.about) if on else None
        return Round(
            started=given.started,
            freshness=given.freshness,
            partitions=given.layout.partitions if given.layout else 0,
            state=state,
            rows=self._arrangement.rows,
            columns=self._arrangement.columns,
            vacant=self._arrangement.vacant,
            batch=ForecastBatch(result, stances, state.pairs, labels, active.version, not is_current),
            stranger=stranger,
            prior=next(ServedRecords(stranger, labels, PRIOR, not is_current).users()),
            summary=summary,
            subjects=self._subjects(state, result, context, not is_current),
            model=model,
            context=context,
            forcing=forcing,
            model_error=active.error,
        )

    def settle(self, made: Round, served: Floats, paced: bool) -> Contents:
        """Keep the sentiments that were `served`, by horizon and user, to be scored later.

        Returns what is to be stored of that. With `paced`, the large part of it comes only now and then.
        """
        sentiments = np.hstack([served, made.sentiments(made.stranger.opinion)])
        self._watcher.watcher.remember(made.state, sentiments, total_rates(made.model, made.batch.forecast))
        self._trim_now_and_then()
        version = made.batch.version
        occasion = (version, float(made.state.everyone[COUNT])) if paced else None
        saver = self._saver
        return [
            *saver.checkpoint(self._watcher, occasion),
            *saver.inputs(version, made.context, made.forcing, occasion),
            *saver.rankings(made.state, made.batch, self._settings.min_ranked, occasion),
            *saver.history(made.state.time, made.sentiments(made.batch.forecast.opinion), self._watcher, occasion),
        ]

    def _trim_now_and_then(self) -> None:
        if self._clock.monotonic() - self._trimmed_at > _TRIM_EVERY:
            return_free_memory()
            self._trimmed_at = self._clock.monotonic()

    def _arranged(self, given: RoundInput) -> State:
        state = given.state
        if given.layout is None:  # before any consumer has started the state is empty, which suits any model
            model = self._active_model.model
            state = replace(State.empty(state.users, model.half_lives if model else ()), time=state.time)
        state, earlier_columns = self._arrangement.of(state, given.user_index, self._active_model.users)
        if earlier_columns is not None:
            self._watcher.renumber(earlier_columns, state)
        return state

    def _subjects(self, state: State, result: Forecast, context: Context, stale: bool) -> list[SubjectSummary] | None:
        if result.subjects is None:
            if state.pairs is not None:
                self._active_model.warn_of_no_subjects()
            return None
        served = ServedSubjects(result.subjects, list(self._settings.horizons), self._active_model.version, stale)
        summaries = served.summaries(*_score_range(self._active_model.model, context))
        return [_with_surprise(summary, self._watcher.latest.get(summary.subject)) for summary in summaries]


def _score_range(model: Model | None, context: Context) -> list[float]:
    """The lowest and the highest score seen, if the model's opinions keep to them."""
    keeps_to_it = model and model.sentiment == "gaussian" and model.adaptive and model.adaptive.stored_tuning
    return context.learnt.bounds.tolist() if keeps_to_it and context.learnt else []


def _with_surprise(summary: SubjectSummary, surprise: Surprise | None) -> SubjectSummary:
    if surprise is None:
        return summary
    return msgspec.structs.replace(
        summary, volume_surprise=surprise.volume_surprise, mood_surprise=surprise.mood_surprise
    )
