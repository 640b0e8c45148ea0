"""What is expected of a window, and of its authors. It depends only on the model and the messages before it."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Self

import numpy as np
from msgspec import Struct

from ..forecasting.context import Context, down_weighted
from ..forecasting.crowd import forecast_crowds
from ..forecasting.forcing import Forcing
from ..forecasting.online import OnlineState
from ..forecasting.result import mean_sentiment
from ..forecasting.users import forecast_users
from ..history.pairs import Pairs
from ..history.record import COUNT, FIRST, SQUARES, SUM
from ..history.state import State, reordered
from ..hyperparameters.watching import SURPRISES
from ..model.crowd import Crowd
from ..model.parameters import Model
from ..model.part import followees_of, part_of
from ..numerics.arrays import Floats, Ints, distinct, positions
from .records import CROWD

# The six values of the crowd's forecast, and then the past: the deviation of its sentiments, how many messages it
# holds, and how many windows ago the first was written. From ALONE on are the six as the subject by itself gave them.
VOLUME, VOLUME_LOW, VOLUME_HIGH, MOOD, MOOD_LOW, MOOD_HIGH, DEVIATION, HISTORY, AGE, ALONE = range(10)

_LEAST_DEVIATION = 1e-6  # of the sentiments' size: below it lies rounding


class Expectations(Struct):
    """`values` is by window, subject and the columns above. The crowd comes first, and any unseen subject last."""

    subjects: list[str]
    values: Floats

    @classmethod
    def forecast(cls, model: Model, origin: State, start: float, length: float, windows: int = 1) -> Self:
        """Of so many windows in a row. It leaves out what is learnt online, which depends on the rounds' timing."""
        learnt = OnlineState.of(model).general
        horizons = max(start - origin.time, 0) + length * np.arange(windows)
        subjects = [CROWD]
        pairs = origin.pairs.in_use() if has_subjects(model) and origin.pairs is not None else None
        whole, served, alone = forecast_crowds(model, learnt, replace(origin, pairs=pairs or None), horizons, length)
        records = origin.everyone[None, : SQUARES + 1]
        if pairs and served:
            subjects += pairs.subjects
            records = np.vstack([records, _totals_by_subject(pairs)])
        past = _past(records, start, length)
        forecasts = [_by_subject(whole, each, past[:, 1]) for each in (served, alone)]
        values = np.dstack([forecasts[0], np.broadcast_to(past, (windows, *past.shape)), forecasts[1]])
        return cls(subjects, values)

    def of(self, subjects: list[str]) -> Floats:
        return self.values[:, positions(subjects, self.subjects)]

    def on(self, has_subject: Callable[[str], bool]) -> Self:
        subjects = list(filter(has_subject, self.subjects))
        return type(self)(subjects, np.hstack([self.of(subjects), self.values[:, -1:]]))


def as_if_alone(expected: Floats) -> Floats:
    """With each subject's own forecast in place of the one that agrees with the crowd's."""
    return np.concatenate([expected[..., ALONE:], expected[..., DEVIATION:]], axis=-1)


def has_subjects(model: Model) -> bool:
    return bool(model.adaptive and model.adaptive.subjects)


def forecast_stances(model: Model, origin: State, authors: Ints, subjects: list[str], about: Ints) -> Floats:
    """The sentiment expected of each author on the subject beside them; on the crowd's, their general one.

    The model's users come first in the state. A row past its end stands for a stranger.
    """
    wanted, author = np.unique(authors, return_inverse=True)
    known = wanted[wanted < len(model.users)]
    followees = np.setdiff1d(followees_of(model, known), known)
    rows = np.concatenate([wanted, np.setdiff1d(np.append(followees, down_weighted(model, origin)), wanted)])
    names = [origin.users[row] if row < len(origin.users) else "" for row in rows.tolist()]
    part = reordered(replace(origin, pairs=None), rows, names)

    is_general = np.array([name == CROWD for name in subjects])[about]
    keys = (author * len(subjects) + about)[~is_general]
    if len(keys):
        user, subject = np.divmod(distinct(keys), len(subjects))
        part = replace(part, pairs=Pairs(subjects, user, subject, _records(origin, wanted[user], subjects, subject)))
    context = Context.of(model, OnlineState.of(model), origin if len(keys) else replace(origin, pairs=None))
    excerpt = part_of(model, np.append(known, followees), len(known))
    general, stances = forecast_users(excerpt, context, part, Forcing(np.zeros(1)), len(wanted))
    opinions = general.opinion[0, author]
    if stances:
        opinions[~is_general] = stances.forecast.opinion[0, np.searchsorted(distinct(keys), keys)]
    return mean_sentiment(model, opinions)


def _records(state: State, users: Ints, subjects: list[str], about: Ints) -> Floats:
    """Of these pairs, with zeros for those that the state lacks."""
    records = np.zeros((len(users), len(state.everyone)))
    if state.pairs is not None:
        rows = state.pairs.rows_of(users, positions(subjects, state.pairs.subjects)[about])
        records[rows >= 0] = state.pairs.records[rows[rows >= 0]]
    return records


def _by_subject(whole: Crowd, subjects: Crowd | None, history: Floats) -> Floats:
    """By window, subject and value. An unseen subject has the crowd's mood."""
    crowd = _columns(whole)[:, None]
    values = np.hstack([crowd, *([_columns(subjects)] if subjects else []), crowd])
    is_young = history < SURPRISES.fewest_for_a_rate
    values[:, is_young, :MOOD] = np.minimum(values[:, is_young, :MOOD], history[is_young, None])
    return values


def _columns(crowd: Crowd) -> Floats:
    return np.stack([getattr(crowd, each.name) for each in fields(Crowd)[1:]], axis=-1)


def _totals_by_subject(pairs: Pairs) -> Floats:
    """The start of a record for each subject: its first time, and its undecayed sums."""
    totals = np.zeros((len(pairs.subjects), SQUARES + 1))
    for column in (COUNT, SUM, SQUARES):
        totals[:, column] = np.bincount(pairs.subject, pairs.records[:, column])
    first = np.full(len(totals), np.inf)
    np.minimum.at(first, pairs.subject, pairs.records[:, FIRST])
    totals[:, FIRST] = first
    return totals


def _past(records: Floats, start: float, length: float) -> Floats:
    """The three columns of the past, from the crowd's record and then each subject's. The last row is of no message."""
    count, total, squares = records[:, [COUNT, SUM, SQUARES]].T
    scatter = np.maximum(squares - total**2 / np.maximum(count, 1), 0)
    pooled = (scatter[0] + _LEAST_DEVIATION**2 * (1 + squares[0])) / max(count[0], 1)
    deviation = np.sqrt(
        (scatter + SURPRISES.deviation_prior * pooled) / (np.maximum(count - 1, 0) + SURPRISES.deviation_prior)
    )
    past = np.column_stack([deviation, count, np.where(count > 0, (start - records[:, FIRST]) / length, 0)])
    return np.vstack([past, [deviation[0], 0, 0]])
