"""Forecasts of all messages together, and of all on each subject. They take the state of everyone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.author_weights import WeightCap
from ..features.crowd import CrowdTraces, crowd_in
from ..features.inputs import author_weights_in
from ..features.subjects import by_subject, subject_crowds
from ..history.record import COUNT, FIRST, LAST
from ..history.state import State, faded
from ..hyperparameters.serving import OF_FORMAT_2
from ..model.crowd import Crowd, first_from, stacked
from ..model.crowd_rule import CrowdRule
from ..model.format_2 import UNBOUNDED, CrowdRuleOfFormat2
from ..model.learner_state import LearnerState
from ..model.parameters import Model
from ..model.reconciliation import reconciled, within
from ..model.seasonality import Seasonality
from ..numerics.arrays import Floats
from .context import Context, weight_cap_of
from .rates import seasonality_of
from .result import Stances, SubjectForecast
from .stances import offsets_of

_MISCOUNTED = 0.005
_FOR_EVER = 1e12  # as a half-life, it stands for the undecayed totals


def crowd_rule(model: Model | None, learnt: LearnerState | None, state: State) -> CrowdRule:
    """A model that has none of its own gets plain moving averages, which know no cycle."""
    if model and (adaptive := model.adaptive) and (responsive := adaptive.responsive):
        return adaptive.crowd_rule(seasonality_of(responsive, learnt), learnt)
    population = state.population()
    rate = population.rate * state.authors
    first, last, count = state.everyone[[FIRST, LAST, COUNT]].tolist()
    seasonality = Seasonality.flat(rate, max(first, last - count / rate) if rate else first)
    half_lives = tuple(sorted(state.half_lives)) or (_FOR_EVER,)
    moments = (population.sentiment, population.deviation)
    return CrowdRuleOfFormat2(seasonality, half_lives, *moments, UNBOUNDED, OF_FORMAT_2.crowds)


class CrowdForecasts(NamedTuple):
    """`subjects` is by horizon and subject of the state's pairs, if both the model and the state have subjects.

    `alone` is what each subject's own messages gave, before it was made to agree with the whole.
    """

    whole: Crowd
    subjects: Crowd | None
    alone: Crowd | None = None


def forecast_crowds(
    model: Model | None, learnt: LearnerState | None, state: State, horizons: Floats, window: float
) -> CrowdForecasts:
    rule = crowd_rule(model, learnt, state)
    state = state.narrowed(state.half_lives and rule.half_lives)
    weight_cap = weight_cap_of(model, state)
    wholes = rule.forecasts(crowd_in(state, weight_cap, rule.mean), horizons.tolist(), window)
    if not (model and (adaptive := model.adaptive) and adaptive.subjects) or (pairs := state.pairs) is None:
        return CrowdForecasts(stacked(wholes, np.hstack), None)

    rule = replace(rule, stages=adaptive.subjects.crowd).for_subjects(adaptive.subjects.profiles, pairs.subjects)
    own = faded(pairs.records, state.half_lives, state.time)
    traces = subject_crowds(pairs, own, state.time, rule.mean)
    parts = rule.forecasts(traces, horizons.tolist(), window)
    alone = stacked(parts, np.vstack)
    if adaptive.stored_tuning and _is_partition(traces, state):
        weights = _shares_without_floods(state, own, traces.messages, weight_cap)
        for row, horizon in enumerate(horizons.tolist()):
            lead = horizon + window / 2
            counted = weights[:, first_from(rule.half_lives, lead)]
            recent = rule.mood.recent_messages(traces, lead)
            parts[row], wholes[row] = reconciled(parts[row], wholes[row], counted, recent, rule.bounds)
    elif adaptive.stored_tuning:
        parts = list(map(within, parts, wholes))
    return CrowdForecasts(stacked(wholes, np.hstack), stacked(parts, np.vstack), alone)


def forecast_subjects(model: Model, context: Context, state: State, stances: Stances, crowd: Crowd) -> SubjectForecast:
    adaptive = model.adaptive
    assert adaptive is not None
    state = state.narrowed(adaptive.half_lives)
    pairs = state.pairs
    assert pairs is not None
    horizons = stances.forecast.horizons
    mean = adaptive.scale.mean
    offsets = offsets_of(adaptive, context, state, pairs.subjects, horizons)
    shares = np.array([adaptive.shares(horizon) for horizon in horizons])
    sentiments = mean + offsets.fitted + adaptive.shift(offsets.learnt, shares).T
    return SubjectForecast(
        names=pairs.subjects,
        authors=np.bincount(pairs.subject, minlength=len(pairs.subjects)),
        offset=model.opinion_for(sentiments) - model.opinion_for(np.array(mean)),  # for votes the two differ
        crowd=crowd,
        stances=stances.forecast,
        about=pairs.subject,
    )


def _is_partition(subjects: CrowdTraces, state: State) -> bool:
    """Whether each message has one subject. A live state is not read in one instant, so it may miscount a little."""
    everyone = faded(state.everyone[None], state.half_lives, state.time)[0, 1]
    return bool(everyone[-1]) and np.allclose(subjects.messages.sum(axis=0), everyone, rtol=_MISCOUNTED)


def _shares_without_floods(state: State, traces: Floats, total: Floats, weight_cap: WeightCap) -> Floats:
    """By subject and half-life, how much its `total` counts. `traces` are those of the state's pairs."""
    pairs = state.pairs
    assert pairs is not None
    weights = author_weights_in(state, weight_cap.lenient()).of(pairs.user)
    counted = by_subject(pairs, weights) @ traces[:, 1]
    return np.asarray(np.divide(counted, total, out=np.ones(total.shape), where=total > 0))
