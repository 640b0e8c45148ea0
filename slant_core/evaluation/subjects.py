"""Each busy subject by itself: the stances on it, and its volume and mood as they are served beside the others'."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import chain

import numpy as np

from ..data import Messages
from ..forecasting.crowd import forecast_crowds
from ..forecasting.online import OnlineState
from ..history.record import DEFAULT_HALF_LIVES
from ..history.state import State, advanced
from ..model.bands import Expectation
from ..model.crowd import crowd_of
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Ints, Progress, positions
from .crowd import CrowdResult, crowd_result, steps_ahead
from .crowd_baselines import Series
from .measures import Comparison, compared
from .serving import Term, by_term

_MOST_SUBJECTS = 10
_FEWEST_MESSAGES = 200  # held out
_CELLS = 40_000_000  # messages × origins
_FEWEST_ORIGINS = 100
_MOST_ORIGINS = 400


@dataclass(frozen=True, eq=False)
class SubjectEvaluation:
    """`stances` has an entry for each of the evaluation's horizons, and `crowd` one for each of the crowd's."""

    name: str
    stances: Sequence[Comparison]
    crowd: Sequence[CrowdResult]


def busy_subjects(held_out: Messages) -> list[str]:
    if (about := held_out.subjects) is None:
        return []
    counts = np.bincount(about.codes)
    busiest = np.argsort(-counts, kind="stable")[:_MOST_SUBJECTS]
    return [about.names[code] for code in busiest[counts[busiest] >= _FEWEST_MESSAGES].tolist()]


def compare_stances(held_out: Messages, name: str, predictions: Mapping[str, Floats], ours: Expectation) -> Comparison:
    assert held_out.subjects is not None
    rows = held_out.subjects.has(name)
    observed = held_out.sentiment[rows]
    losses = {method: (each[rows] - observed) ** 2 for method, each in predictions.items()}
    return compared(losses, held_out.time[rows], (ours.low[rows] <= observed) & (observed <= ours.high[rows]))


def crowd_results(
    terms: Sequence[Term], messages: Messages, whole: Series, names: Sequence[str], progress: Progress
) -> Iterator[list[CrowdResult]]:
    """For the whole crowd and then for each name, from a spread of the held-out windows.

    All subjects bear on each of these forecasts, so each takes the whole state. A subject is judged from its first
    message on.
    """
    assert messages.subjects is not None
    windows = whole.spread(int(np.clip(_CELLS // len(messages), _FEWEST_ORIGINS, _MOST_ORIGINS)))
    served = _served(terms, messages, whole, windows, names, progress)
    parts = (whole.of_part(messages[messages.subjects.has(name)]) for name in names)
    for column, series in enumerate(chain([whole], parts)):
        results = []
        for row, ahead in enumerate(steps_ahead(whole)):
            values = served[:, row, column]
            judged = ~np.isnan(values[0]) & (windows + ahead < len(series.starts))
            if judged.any():
                results.append(crowd_result(series, ahead, windows[judged], crowd_of(whole.window, *values[:, judged])))
        yield results


def _served(
    terms: Sequence[Term], messages: Messages, series: Series, windows: Ints, names: Sequence[str], progress: Progress
) -> Floats:
    """By value, horizon, crowd and window. It is NaN where there is no forecast."""
    horizons = series.window * np.array(steps_ahead(series))
    served = np.full((6, len(horizons), 1 + len(names), len(windows)), np.nan)
    state = State.empty(messages.users, DEFAULT_HALF_LIVES)
    applied = 0
    for model, rows in by_term(terms, series.starts[windows]):
        for origin in range(rows.start, rows.stop):
            progress("Forecasting the crowd and the subjects", origin / len(windows))
            start = series.starts[windows[origin]]
            new = messages.before(start)[applied:]
            applied += len(new)
            state = advanced(state, new, float(just_before(start)))
            crowds = forecast_crowds(model, OnlineState.of(model).general, state, horizons, series.window)
            served[:, :, 0, origin] = astuple(crowds.whole)[1:]
            if crowds.subjects and state.pairs:
                columns = positions(names, state.pairs.subjects)
                known = np.flatnonzero(columns >= 0)
                served[:, :, 1 + known, origin] = np.array(astuple(crowds.subjects)[1:])[:, :, columns[known]]
    return served
