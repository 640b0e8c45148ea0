"""Forecasts of all messages together, and of all on each subject. They take the state of everyone."""

from dataclasses import replace

import numpy as np

from ..features.crowd import crowd_in
from ..features.subjects import subject_crowds
from ..history.record import COUNT, FIRST, LAST
from ..history.state import State, faded
from ..model.crowd import Crowd, CrowdRule, stacked
from ..model.learner_state import LearnerState
from ..model.parameters import Model
from ..model.seasonality import Seasonality
from ..numerics.arrays import Floats
from .context import Context, weight_cap_of
from .rates import seasonality_of
from .result import Stances, SubjectForecast
from .stances import offsets_of

_FOR_EVER = 1e12  # as a half-life, it stands for the undecayed totals


def crowd_rule(model: Model | None, learnt: LearnerState | None, state: State) -> CrowdRule:
    """A model that has none of its own gets plain moving averages, which know no cycle."""
    if model and (adaptive := model.adaptive) and (responsive := adaptive.responsive):
        scale = adaptive.scale
        seasonality = seasonality_of(responsive, learnt)
        return CrowdRule(seasonality, adaptive.half_lives, scale.mean, scale.deviation, responsive.crowd)
    population = state.population()
    rate = population.rate * state.authors
    first, last, count = state.everyone[[FIRST, LAST, COUNT]].tolist()
    seasonality = Seasonality.flat(rate, max(first, last - count / rate) if rate else first)
    return CrowdRule(
        seasonality, tuple(sorted(state.half_lives)) or (_FOR_EVER,), population.sentiment, population.deviation
    )


def subject_crowd_rule(model: Model, learnt: LearnerState | None, state: State) -> CrowdRule:
    assert model.adaptive is not None and model.adaptive.subjects is not None
    return replace(crowd_rule(model, learnt, state), stages=model.adaptive.subjects.crowd, of_subjects=True)


def forecast_crowd(
    model: Model | None, learnt: LearnerState | None, state: State, horizons: Floats, window: float
) -> Crowd:
    rule = crowd_rule(model, learnt, state)
    traces = crowd_in(state.narrowed(state.half_lives and rule.half_lives), weight_cap_of(model, state), rule.mean)
    return stacked([rule.forecast(traces, horizon, window) for horizon in horizons.tolist()], np.hstack)


def forecast_subject_crowds(
    model: Model, learnt: LearnerState | None, state: State, horizons: Floats, window: float
) -> Crowd:
    """By horizon and subject of the state's pairs."""
    rule = subject_crowd_rule(model, learnt, state)
    state = state.narrowed(rule.half_lives)
    assert state.pairs is not None
    own = faded(state.pairs.records, state.half_lives, state.time)
    traces = subject_crowds(state.pairs, own, state.time, rule.mean)
    return stacked([rule.forecast(traces, horizon, window) for horizon in horizons.tolist()], np.vstack)


def forecast_subjects(model: Model, context: Context, state: State, stances: Stances, window: float) -> SubjectForecast:
    adaptive = model.adaptive
    assert adaptive is not None
    state = state.narrowed(adaptive.half_lives)
    pairs = state.pairs
    assert pairs is not None
    horizons = stances.forecast.horizons
    mean = adaptive.scale.mean
    offsets = offsets_of(adaptive, context, state, pairs.subjects, horizons)
    shares = np.array([adaptive.shares(horizon) for horizon in horizons])
    sentiments = mean + offsets.fitted + shares @ offsets.learnt.shift.T
    return SubjectForecast(
        names=pairs.subjects,
        authors=np.bincount(pairs.subject, minlength=len(pairs.subjects)),
        offset=model.opinion_for(sentiments) - model.opinion_for(np.array(mean)),  # for votes the two differ
        crowd=forecast_subject_crowds(model, context.learnt, state, horizons, window),
        stances=stances.forecast,
        about=pairs.subject,
    )
