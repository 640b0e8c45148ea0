"""What the stored state would have held at past times, by replaying messages through the jump kernel."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data import Messages
from ..history.jumps import apply_message
from ..history.record import COUNT, FIRST, LAST, SQUARES, SUM, TRACES
from ..history.state import State, decays, faded
from ..numerics.arrays import Floats, Ints
from ..numerics.jit import kernel, prefetch
from .author_weights import WeightCap, author_weight, excess
from .crowd import CrowdTraces, leaning
from .dated_graph import DatedGraph
from .inputs import EVERYONE, FOLLOWEES, OWN, FeatureInputs, author_weights_in

_AHEAD = 8  # messages or edges
_CACHE_LINE = 8  # numbers

compiled_excess: Any = kernel(excess)
compiled_author_weight: Any = kernel(author_weight)
compiled_leaning: Any = kernel(leaning)


class ReplayState(NamedTuple):
    """The state as a kernel changes it. The last record is everyone's."""

    records: Floats
    decays: Floats
    weight_cap: WeightCap
    down_weighted: Ints  # how many authors are down-weighted, and then who
    author_weights: Floats  # below 1 for exactly those

    @classmethod
    def of(cls, state: State, weight_cap: WeightCap) -> "ReplayState":
        found = author_weights_in(
            replace(state), weight_cap
        )  # on a copy, so that the state does not keep its faded traces
        down_weighted = np.zeros(len(state.users) + 1, np.int64)
        down_weighted[: len(found.down_weighted) + 1] = [len(found.down_weighted), *found.down_weighted]
        author_weights = np.ones(len(state.users))
        author_weights[found.down_weighted] = found.author_weight
        return cls(
            np.vstack([state.records, state.everyone]),
            decays(state.half_lives),
            weight_cap,
            down_weighted,
            author_weights,
        )


class Replay:
    """Goes forward through messages that follow a state. Their authors are numbered like its users."""

    def __init__(self, state: State, messages: Messages, weight_cap: WeightCap) -> None:
        self._state = state
        self._replayed = ReplayState.of(state, weight_cap)
        self._history = (messages.author, messages.time, messages.sentiment)
        self._applied = 0

    def inputs(self, graph: DatedGraph, users: Ints, times: Floats) -> FeatureInputs:
        """Those of each of these users, strictly before their time. Times must ascend, also from call to call."""
        inputs = FeatureInputs(np.zeros((len(users), 3, 2, len(self._replayed.decays) + 1)), np.zeros(len(users)))
        self._applied = _fill_inputs(self._replayed, *self._history, self._applied, graph, users, times, *inputs)
        return inputs

    def author_weights(self, out_of_turn: float = 1.0) -> Floats:
        """The weight of each message's author once it is counted. This uses the replay up.

        It is multiplied by `out_of_turn` if they wrote the message before too, and are not the only author.
        """
        return _author_weights(self._replayed, *self._history, out_of_turn)

    def crowd(self, times: Floats, mean: float) -> CrowdTraces:
        """The crowd strictly before each of these ascending times. This uses the replay up."""
        own = faded(self._state.records, self._state.half_lives, self._state.time)
        leanings = leaning(own[:, 0, -1], own[:, 1, -1], mean) @ own[:, 1]
        crowd = CrowdTraces(times, np.zeros(len(times)), *np.zeros((4, len(times), len(leanings))))
        _fill_crowd(self._replayed, *self._history, mean, leanings, self._state.time, crowd)
        return crowd


@kernel
def post(replayed: ReplayState, author: int, time: float, sentiment: float) -> float:
    """Apply one message, and return its author's weight."""
    own = replayed.records[author]
    everyone = replayed.records[-1]
    apply_message(own, time, sentiment, replayed.decays)
    apply_message(everyone, time, sentiment, replayed.decays)
    worst = compiled_excess(own[COUNT], everyone[COUNT], replayed.weight_cap.share, replayed.weight_cap.grace)
    for column in range(TRACES + len(replayed.decays), len(own)):
        worst = max(
            worst, compiled_excess(own[column], everyone[column], replayed.weight_cap.share, replayed.weight_cap.grace)
        )
    inputs = float(compiled_author_weight(worst))
    if inputs < 1 and replayed.author_weights[author] == 1:
        replayed.down_weighted[0] += 1
        replayed.down_weighted[replayed.down_weighted[0]] = author
        replayed.author_weights[author] = inputs
    return inputs


@kernel
def add_user_traces(replayed: ReplayState, graph: DatedGraph, user: int, time: float, traces: Floats) -> None:
    """Add a user's own and their followees' traces to `traces`. `add_crowd_traces` must come first."""
    add_traces(replayed.records[user], time, replayed.decays, 1.0, np.inf, traces[OWN])
    for edge in range(graph.starts[user], graph.starts[user + 1]):
        if len(graph.since) == 0 or graph.since[edge] < time <= graph.until[edge]:
            _fetch_ahead(replayed.records, graph.followees, edge)
            followee = graph.followees[edge]
            most = replayed.weight_cap.followee_messages
            add_traces(
                replayed.records[followee],
                time,
                replayed.decays,
                replayed.author_weights[followee],
                most,
                traces[FOLLOWEES],
            )


@kernel
def add_crowd_traces(replayed: ReplayState, time: float, traces: Floats) -> None:
    """Bring the authors' weights up to date, and add everyone's weighted traces to zeros in `traces`."""
    add_traces(replayed.records[-1], time, replayed.decays, 1.0, np.inf, traces)
    if replayed.down_weighted[0] == 0:
        return
    everyone = traces[1].copy()
    own = np.empty(traces.shape)
    for place in range(replayed.down_weighted[0], 0, -1):
        author = replayed.down_weighted[place]
        own.fill(0.0)
        add_traces(replayed.records[author], time, replayed.decays, 1.0, np.inf, own)
        worst = 0.0
        for j in range(len(everyone)):
            worst = max(
                worst, compiled_excess(own[1, j], everyone[j], replayed.weight_cap.share, replayed.weight_cap.grace)
            )
        replayed.author_weights[author] = compiled_author_weight(worst)
        for j in range(len(everyone)):
            traces[0, j] -= (1 - replayed.author_weights[author]) * own[0, j]
            traces[1, j] -= (1 - replayed.author_weights[author]) * own[1, j]
        if replayed.author_weights[author] == 1:
            replayed.down_weighted[place] = replayed.down_weighted[replayed.down_weighted[0]]
            replayed.down_weighted[0] -= 1


@kernel
def add_traces(record: Floats, time: float, rates: Floats, weight: float, most: float, traces: Floats) -> None:
    """Add a record's traces at a time, times a weight, as if it held at most so many messages."""
    if record[COUNT] > 0:
        lives = len(rates)
        for j in range(lives):
            exponent = rates[j] * min(record[LAST] - time, 0.0)
            if exponent > -50:
                part = weight * min(math.exp(exponent), most / record[TRACES + lives + j])
                traces[0, j] += part * record[TRACES + j]
                traces[1, j] += part * record[TRACES + lives + j]
        part = weight * min(1.0, most / record[COUNT])
        traces[0, lives] += part * record[SUM]
        traces[1, lives] += part * record[COUNT]


@kernel
def _fetch_ahead(records: Floats, users: Ints, place: int) -> None:
    """In a large population, each user's record is a wait for memory."""
    record = records[users[min(place + _AHEAD, len(users) - 1)]]
    for column in range(0, len(record) + _CACHE_LINE - 1, _CACHE_LINE):
        prefetch(record, column)


@kernel
def _fill_inputs(
    replayed: ReplayState,
    author: Ints,
    time: Floats,
    sentiment: Floats,
    applied: int,
    graph: DatedGraph,
    users: Ints,
    times: Floats,
    traces: Floats,
    squares: Floats,
) -> int:
    for row in range(len(users)):
        while applied < len(time) and time[applied] < times[row]:
            _fetch_ahead(replayed.records, author, applied)
            post(replayed, author[applied], time[applied], sentiment[applied])
            applied += 1
        add_crowd_traces(replayed, times[row], traces[row, EVERYONE])
        add_user_traces(replayed, graph, users[row], times[row], traces[row])
        squares[row] = replayed.records[users[row], SQUARES]
    return applied


@kernel
def _author_weights(replayed: ReplayState, author: Ints, time: Floats, sentiment: Floats, out_of_turn: float) -> Floats:
    author_weights = np.empty(len(time))
    everyone = replayed.records[-1]
    for i in range(len(time)):
        _fetch_ahead(replayed.records, author, i)
        own = replayed.records[author[i]]
        again = 0 < own[COUNT] < everyone[COUNT] and own[LAST] == everyone[LAST]
        author_weights[i] = post(replayed, author[i], time[i], sentiment[i]) * (out_of_turn if again else 1.0)
    return author_weights


@kernel
def _fill_crowd(
    replayed: ReplayState,
    author: Ints,
    time: Floats,
    sentiment: Floats,
    mean: float,
    leanings: Floats,
    now: float,
    crowd: CrowdTraces,
) -> None:
    """`leanings` is the crowd's, before any author is down-weighted, as of `now`."""
    lives = len(replayed.decays)
    traces = np.empty((2, lives + 1))
    applied = 0
    for row in range(len(crowd.time)):
        while applied < len(time) and time[applied] < crowd.time[row]:
            _fetch_ahead(replayed.records, author, applied)
            now = _fade(leanings, replayed.decays, now, time[applied])
            own = replayed.records[author[applied]]
            before = compiled_leaning(own[SUM], own[COUNT], mean)
            post(replayed, author[applied], time[applied], sentiment[applied])
            after = compiled_leaning(own[SUM], own[COUNT], mean)
            for j in range(lives + 1):
                count = own[TRACES + lives + j] if j < lives else own[COUNT]
                leanings[j] += after * count - before * (count - 1)
            applied += 1
        now = _fade(leanings, replayed.decays, now, crowd.time[row])
        crowd.first[row] = replayed.records[-1, FIRST]
        traces.fill(0.0)
        add_crowd_traces(replayed, crowd.time[row], traces)
        for j in range(lives + 1):
            crowd.sums[row, j] = traces[0, j]
            crowd.author_weights[row, j] = crowd.messages[row, j] = traces[1, j]
            crowd.leanings[row, j] = leanings[j]
        for down_weighted in replayed.down_weighted[1 : replayed.down_weighted[0] + 1]:
            own = replayed.records[down_weighted]
            traces.fill(0.0)
            add_traces(
                own, crowd.time[row], replayed.decays, 1 - replayed.author_weights[down_weighted], np.inf, traces
            )
            for j in range(lives + 1):
                crowd.messages[row, j] += traces[1, j]
                crowd.leanings[row, j] -= traces[1, j] * compiled_leaning(own[SUM], own[COUNT], mean)


@kernel
def _fade(traces: Floats, rates: Floats, since: float, until: float) -> float:
    for j in range(len(rates)):
        traces[j] *= math.exp(rates[j] * min(since - until, 0.0))
    return max(since, until)
