"""Forecasts on subjects.

    stance = the user's general opinion + the subject's offset + weights·(their own history on it)
    offset = weights·(the subject's history) + what has been learnt of the subject since the fit

A scandal on one subject shifts the general opinions too, and must not reach the other subjects that way. So the
offset takes the general shift out again. In its place come the subject's own learner, and then a common one, which
learns what all those leave: a turn of the whole crowd, on subjects that are each too small to show it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..features.inputs import EVERYONE, FeatureInputs, inputs_of_stranger
from ..features.subjects import SubjectTraces, offset_features, stance_features
from ..history.record import COUNT, SQUARES
from ..history.state import State, faded
from ..model.adaptive import Adaptive, blended
from ..model.learner_state import Adjustment
from ..model.parameters import Model
from ..numerics.arrays import Floats
from .context import Context
from .online import adjustment_of, in_place_of
from .result import Forecast, Stances, fill, mean_sentiment

_PAIRS_AT_ONCE = 10_000


class Offsets(NamedTuple):
    """Of some subjects: what has been said on each, its fitted offset by horizon, and what has been learnt of it."""

    history: SubjectTraces
    fitted: Floats
    learnt: Adjustment


def offsets_of(adaptive: Adaptive, context: Context, state: State, names: Sequence[str], horizons: Floats) -> Offsets:
    """The state has the model's own half-lives."""
    subjects = context.subjects
    assert subjects is not None and adaptive.subjects is not None
    rows = subjects.rows(names)
    history = subjects.history_at(state.time, rows, state.half_lives)
    crowd = inputs_of_stranger(state, adaptive.weight_cap).traces[:, EVERYONE]
    features = offset_features(history, crowd, adaptive.scale.mean, adaptive.scale.deviation)
    shares = np.array([adaptive.shares(horizon) for horizon in horizons])
    weights = shares @ np.array([stage.weights[: features.shape[1]] for stage in adaptive.subjects.stages])
    general = adjustment_of(adaptive, context.learnt)
    own = general._replace(shift=subjects.shift[rows], widths=subjects.widths[rows])
    return Offsets(history, weights @ features.T, in_place_of(adaptive, general, own))


def forecast_stances(model: Model, context: Context, state: State, general: Forecast) -> Stances | None:
    """Of the state's pairs, given their users' general forecast. A pair without messages has an intensity of zero."""
    adaptive = model.adaptive
    if not (adaptive and adaptive.subjects and context.subjects) or state.pairs is None:
        return None
    state = state.narrowed(adaptive.half_lives)
    pairs = state.pairs
    assert pairs is not None
    offsets = offsets_of(adaptive, context, state, pairs.subjects, general.horizons)
    counts = pairs.records[:, COUNT]
    share_of_messages = counts / np.maximum(state.records[pairs.user, COUNT], np.maximum(counts, 1))
    opinion, low, high, positive, negative = np.empty((5, len(general.horizons), len(pairs)))
    result = Forecast(
        users=[state.users[user] for user in pairs.user.tolist()],
        time=state.time,
        horizons=general.horizons,
        opinion=opinion,
        intensity=general.intensity[:, pairs.user] * share_of_messages,
        low=low,
        high=high,
        p_positive=positive,
        p_negative=negative,
        is_prior=general.is_prior[pairs.user],
        diverged_at=general.diverged_at,
    )
    scale = adaptive.scale
    shares = [adaptive.shares(horizon) for horizon in general.horizons]
    stages = [blended(adaptive.subjects.stages, each) for each in shares]
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        rows = slice(first, first + _PAIRS_AT_ONCE)
        users = pairs.user[rows]
        about = pairs.subject[rows]
        author = FeatureInputs(state.faded[users, None], state.records[users, SQUARES])  # their own traces alone
        traces = faded(pairs.records[rows], state.half_lives, state.time)
        features = stance_features(traces, author, offsets.history.pick(about), scale.mean, scale.deviation)
        adjustment = offsets.learnt.pick(about)
        for row, stage in enumerate(stages):
            base = mean_sentiment(model, general.opinion[row, users]) + offsets.fitted[row, about]
            unshifted = base + features @ stage.weights[-features.shape[1] :]
            expected = adaptive.expectation(author, unshifted, stage, shares[row], adjustment)
            fill(result, (row, rows), model.opinion_for(expected.mean), expected)
    return Stances(result, pairs.subjects, pairs.subject)
