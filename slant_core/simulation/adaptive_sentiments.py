"""Drawing sentiments from an adaptive model: each from the opinion at horizon 0, given all drawn before it."""

import math
from typing import NamedTuple

import numpy as np

from ..features.heard import FEATURE_PRIORS, FEATURE_SOURCES, LIFETIME_PRIOR, OWN
from ..features.replay import listen
from ..history.jumps import apply_message
from ..history.record import LAST, TRACES
from ..history.state import State, decays
from ..model.parameters import VOTE_LIMIT, Model
from ..numerics.arrays import Floats, Ints
from ..numerics.jit import kernel


class Rule(NamedTuple):
    """`Adaptive.outlook` at horizon 0, in the form that a kernel takes."""

    decays: Floats
    weights: Floats
    trust: Floats
    mean: float
    lowest: float
    highest: float
    votes: bool
    posted: np.ndarray
    alpha: Floats
    influence: tuple[Ints, Ints, Floats]
    column: int  # of the opinion half-life in the bank
    graph: tuple[Ints, Ints]


def generate(
    model: Model, state: State, bounds: Ints, author: Ints, time: Floats, noise: Floats, horizons: Floats
) -> Floats:
    """Turn each event's noise into its sentiment, in place; return the opinions by run, horizon and user."""
    assert model.adaptive is not None
    adaptive = model.adaptive
    stage = model.adaptive.stages[0]
    scale = model.adaptive.scale
    # The state may keep more half-lives than the features use; those get no weight.
    weights = np.zeros((len(FEATURE_SOURCES), len(state.half_lives) + 1))
    weights[:, [*map(state.half_lives.index, adaptive.half_lives), -1]] = stage.weights.reshape(len(weights), -1)
    rule = Rule(
        *(decays(state.half_lives), weights, stage.trust, scale.mean, scale.lowest, scale.highest),
        *(model.sentiment == "logistic", adaptive.posted, model.alpha, (model.A.indptr, model.A.indices, model.A.data)),
        *(state.half_lives.index(model.opinion_half_life), (adaptive.graph.indptr, adaptive.graph.indices)),
    )
    opinions = np.empty((len(bounds) - 1, len(horizons), len(model.users)))
    records = np.vstack([state.records, state.everyone])
    _generate(rule, records, bounds, author, state.time + time, noise, state.time + horizons, opinions)
    return opinions


@kernel
def _generate(
    rule: Rule, start: Floats, bounds: Ints, author: Ints, time: Floats, scores: Floats, stops: Floats, out: Floats
) -> None:
    for run in range(len(bounds) - 1):
        records = start.copy()
        i = bounds[run]
        for stop in range(len(stops) + 1):
            while i < bounds[run + 1] and (stop == len(stops) or time[i] <= stops[stop]):
                scores[i] += _opinion(rule, records, author[i], time[i])
                if rule.votes:
                    scores[i] = 1.0 if scores[i] > 0 else -1.0
                apply_message(records[author[i]], time[i], scores[i], rule.decays)
                apply_message(records[-1], time[i], scores[i], rule.decays)
                i += 1
            for user in range(out.shape[2] if stop < len(stops) else 0):
                out[run, stop, user] = _opinion(rule, records, user, stops[stop])


@kernel
def _opinion(rule: Rule, records: Floats, user: int, time: float) -> float:
    traces = np.zeros((3, 2, rule.weights.shape[1]))
    starts, followees = rule.graph
    listen(records, user, followees[starts[user] : starts[user + 1]], time, rule.decays, traces)
    expected = rule.mean
    for f in range(len(FEATURE_SOURCES)):
        for j in range(rule.weights.shape[1]):
            total = traces[FEATURE_SOURCES[f], 0, j]
            count = traces[FEATURE_SOURCES[f], 1, j]
            expected += rule.weights[f, j] * (total - rule.mean * count) / (count + FEATURE_PRIORS[f])
    if rule.posted[user]:
        network = rule.alpha[user]
        starts, sources, weights = rule.influence
        for edge in range(starts[user], starts[user + 1]):
            record = records[sources[edge]]
            fade = math.exp(rule.decays[rule.column] * min(record[LAST] - time, 0.0))
            network += weights[edge] * record[TRACES + rule.column] * fade
        network = math.tanh(network / 2) if rule.votes else min(max(network, rule.lowest), rule.highest)
        lifetime = (traces[OWN, 0, -1] + LIFETIME_PRIOR * rule.mean) / (traces[OWN, 1, -1] + LIFETIME_PRIOR)
        expected += rule.trust[0] * (network - expected) + rule.trust[1] * (network - lifetime)
    expected = min(max(expected, rule.lowest), rule.highest)
    return 2 * math.atanh(min(max(expected, -VOTE_LIMIT), VOTE_LIMIT)) if rule.votes else expected
