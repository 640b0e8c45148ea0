"""Drawing sentiments from an adaptive model: each from the opinion at horizon 0, given all drawn before it.

The formulas are the forecast's own, compiled. What has been learnt stays as it is at the start.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..features.dated_graph import DatedGraph
from ..features.inputs import EVERYONE, features_of, lifetime_mean
from ..features.replay import ReplayState, add_crowd_traces, add_user_traces, post
from ..forecasting.network import Network, held, reliance
from ..forecasting.online import OnlineState, adjustment_of
from ..history.jumps import apply_message
from ..history.record import LAST, TRACES
from ..history.state import State
from ..model.adaptive import blend
from ..model.parameters import VOTE_LIMIT, Model
from ..numerics.arrays import Floats, Ints
from ..numerics.jit import kernel
from .simulator import Events, Simulator

_features_of: Any = kernel(features_of)
_lifetime_mean: Any = kernel(lifetime_mean)
_blend: Any = kernel(blend)
_held: Any = kernel(held)
_reliance: Any = kernel(reliance)


class Influence(NamedTuple):
    """α and A, with the load of each entry of A, and records that keep the opinion half-life alone."""

    alpha: Floats
    posted: np.ndarray
    starts: Ints
    followees: Ints
    weights: Floats
    load: Floats
    records: Floats
    decay: Floats


class Rule(NamedTuple):
    """The adaptive part at horizon 0, in the form that a kernel takes."""

    weights: Floats
    trust: Floats
    mean: float
    deviation: float
    with_habits: bool
    votes: bool
    shift: float
    simple_rules: Floats
    trained_range: tuple[float, float]
    bounds: Floats
    graph: DatedGraph


class AdaptiveSimulator(Simulator):
    def __init__(self, model: Model, online: OnlineState, state: State, random: np.random.Generator) -> None:
        super().__init__(model, state, random)
        adaptive = model.adaptive
        assert adaptive is not None
        scale = adaptive.scale
        adjustment = adjustment_of(adaptive, online.general)
        self._rule = Rule(
            adaptive.stages[0].weights,
            adaptive.stages[0].trust,
            scale.mean,
            scale.deviation,
            adaptive.responsive is not None,
            model.sentiment == "logistic",
            float(adjustment.shift[0, 0]),
            adjustment.rules[0],
            (scale.lowest, scale.highest),
            adjustment.bounds[0],
            DatedGraph.always(adaptive.graph, len(model.users)),
        )
        # Authors outside the model post no more, but still count in the crowd.
        known = set(model.users)
        everyone = state.among([*model.users, *(user for user in state.users if user not in known)])
        self._replayed = ReplayState.of(everyone.narrowed(adaptive.half_lives), adaptive.weight_cap)
        load = Network.of(model).load
        self._influence = Influence(
            model.alpha,
            adaptive.posted,
            model.A.indptr,
            model.A.indices,
            model.A.data,
            load.data if load.nnz else np.zeros(model.A.nnz),
            np.ascontiguousarray(self.state.narrowed([model.opinion_half_life]).records),
            np.array([model.omega]),
        )

    def _draw_sentiments(self, events: Events, bounds: Ints, scores: Floats, horizons: Floats) -> Floats:
        opinions = np.empty((len(bounds) - 1, len(horizons), len(self.model.users)))
        times = self.state.time + events.time
        for run, (first, stop) in enumerate(pairwise(bounds.tolist())):
            replayed = self._replayed._replace(
                **{
                    name: getattr(self._replayed, name).copy()
                    for name in ("records", "down_weighted", "author_weights")
                }
            )
            influence = self._influence._replace(records=self._influence.records.copy())
            drawn = (events.author[first:stop], times[first:stop], scores[first:stop])
            _generate(self._rule, replayed, influence, *drawn, self.state.time + horizons, opinions[run])
        return opinions


@kernel
def _generate(
    rule: Rule,
    replayed: ReplayState,
    influence: Influence,
    author: Ints,
    time: Floats,
    scores: Floats,
    stops: Floats,
    out: Floats,
) -> None:
    i = 0
    for stop in range(len(stops) + 1):
        while i < len(time) and (stop == len(stops) or time[i] <= stops[stop]):
            scores[i] += _opinion(rule, replayed, influence, author[i], time[i])
            if rule.votes:
                scores[i] = 1.0 if scores[i] > 0 else -1.0
            post(replayed, author[i], time[i], scores[i])
            apply_message(influence.records[author[i]], time[i], scores[i], influence.decay)
            i += 1
        for user in range(out.shape[1] if stop < len(stops) else 0):
            out[stop, user] = _opinion(rule, replayed, influence, np.int64(user), stops[stop])


@kernel
def _opinion(rule: Rule, replayed: ReplayState, influence: Influence, user: Any, time: float) -> float:
    traces = np.zeros((1, 3, 2, len(replayed.decays) + 1))
    add_crowd_traces(replayed, time, traces[0, EVERYONE])
    add_user_traces(replayed, rule.graph, user, time, traces[0])
    features = _features_of(traces, rule.mean, rule.deviation, rule.with_habits)
    baseline = rule.mean
    for f in range(len(rule.weights)):
        baseline += features[0, f] * rule.weights[f]

    pull = overload = 0.0
    for edge in range(influence.starts[user], influence.starts[user + 1]):
        record = influence.records[influence.followees[edge]]
        fade = math.exp(influence.decay[0] * min(record[LAST] - time, 0.0))
        pull += influence.weights[edge] * record[TRACES] * fade
        overload += influence.load[edge] * record[TRACES + 1] * fade
    network = influence.alpha[user] + _held(pull, overload)
    lowest, highest = rule.trained_range
    network = math.tanh(network / 2) if rule.votes else min(max(network, lowest), highest)

    lifetime = _lifetime_mean(traces, rule.mean)[0]
    unshifted = _blend(baseline, network, lifetime, _reliance(overload) * influence.posted[user], rule.trust)
    expected = unshifted + rule.shift
    for r, weight in enumerate(rule.simple_rules):
        expected += weight * (rule.mean + (features[0, r - 1] if r else 0.0) - unshifted)
    expected = min(max(expected, rule.bounds[0]), rule.bounds[1])
    return float(2 * math.atanh(min(max(expected, -VOTE_LIMIT), VOTE_LIMIT)) if rule.votes else expected)
