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
from .crowd import CrowdTraces, leaning
from .dated_graph import DatedGraph
from .heard import EVERYONE, FOLLOWEES, OWN, Heard, voices_in
from .voice import Hearing, excess, voice

_AHEAD = 8  # messages or edges
_CACHE_LINE = 8  # numbers

compiled_excess: Any = kernel(excess)
compiled_voice: Any = kernel(voice)
compiled_leaning: Any = kernel(leaning)


class Room(NamedTuple):
    """The state as a kernel changes it. The last record is everyone's."""

    records: Floats
    decays: Floats
    hearing: Hearing
    loud: Ints  # how many authors are too loud, and then who
    voices: Floats  # below 1 for exactly those

    @classmethod
    def of(cls, state: State, hearing: Hearing) -> "Room":
        found = voices_in(replace(state), hearing)  # on a copy, so that the state does not keep its faded traces
        loud = np.zeros(len(state.users) + 1, np.int64)
        loud[: len(found.loud) + 1] = [len(found.loud), *found.loud]
        voices = np.ones(len(state.users))
        voices[found.loud] = found.voice
        return cls(np.vstack([state.records, state.everyone]), decays(state.half_lives), hearing, loud, voices)


class Replay:
    """Goes forward through messages that follow a state. Their authors are numbered like its users."""

    def __init__(self, state: State, messages: Messages, hearing: Hearing) -> None:
        self._state = state
        self._room = Room.of(state, hearing)
        self._history = (messages.author, messages.time, messages.sentiment)
        self._applied = 0

    def heard(self, graph: DatedGraph, users: Ints, times: Floats) -> Heard:
        """What each of these users had heard strictly before her time. Times must ascend, also from call to call."""
        heard = Heard(np.zeros((len(users), 3, 2, len(self._room.decays) + 1)), np.zeros(len(users)))
        self._applied = _hear(self._room, *self._history, self._applied, graph, users, times, *heard)
        return heard

    def voices(self, out_of_turn: float = 1.0) -> Floats:
        """The voice of each message's author once it is counted. This uses the replay up.

        It is multiplied by `out_of_turn` if she wrote the message before too, and is not the only author.
        """
        return _voices(self._room, *self._history, out_of_turn)

    def crowd(self, times: Floats, mean: float) -> CrowdTraces:
        """The crowd strictly before each of these ascending times. This uses the replay up."""
        own = faded(self._state.records, self._state.half_lives, self._state.time)
        leanings = leaning(own[:, 0, -1], own[:, 1, -1], mean) @ own[:, 1]
        crowd = CrowdTraces(times, np.zeros(len(times)), *np.zeros((4, len(times), len(leanings))))
        _watch(self._room, *self._history, mean, leanings, self._state.time, crowd)
        return crowd


@kernel
def post(room: Room, author: int, time: float, sentiment: float) -> float:
    """Apply one message, and return its author's voice."""
    own = room.records[author]
    everyone = room.records[-1]
    apply_message(own, time, sentiment, room.decays)
    apply_message(everyone, time, sentiment, room.decays)
    worst = compiled_excess(own[COUNT], everyone[COUNT], room.hearing.share, room.hearing.grace)
    for column in range(TRACES + len(room.decays), len(own)):
        worst = max(worst, compiled_excess(own[column], everyone[column], room.hearing.share, room.hearing.grace))
    heard = float(compiled_voice(worst))
    if heard < 1 and room.voices[author] == 1:
        room.loud[0] += 1
        room.loud[room.loud[0]] = author
        room.voices[author] = heard
    return heard


@kernel
def listen(room: Room, graph: DatedGraph, user: int, time: float, traces: Floats) -> None:
    """Add what a user hears from herself and her followees to `traces`. `hear_crowd` must come first."""
    add_traces(room.records[user], time, room.decays, 1.0, np.inf, traces[OWN])
    for edge in range(graph.starts[user], graph.starts[user + 1]):
        if len(graph.since) == 0 or graph.since[edge] < time <= graph.until[edge]:
            _fetch_ahead(room.records, graph.followees, edge)
            followee = graph.followees[edge]
            most = room.hearing.followee_messages
            add_traces(room.records[followee], time, room.decays, room.voices[followee], most, traces[FOLLOWEES])


@kernel
def hear_crowd(room: Room, time: float, traces: Floats) -> None:
    """Bring the voices up to date, and add everyone's traces, each by her voice, to zeros in `traces`."""
    add_traces(room.records[-1], time, room.decays, 1.0, np.inf, traces)
    if room.loud[0] == 0:
        return
    everyone = traces[1].copy()
    own = np.empty(traces.shape)
    for place in range(room.loud[0], 0, -1):
        author = room.loud[place]
        own.fill(0.0)
        add_traces(room.records[author], time, room.decays, 1.0, np.inf, own)
        worst = 0.0
        for j in range(len(everyone)):
            worst = max(worst, compiled_excess(own[1, j], everyone[j], room.hearing.share, room.hearing.grace))
        room.voices[author] = compiled_voice(worst)
        for j in range(len(everyone)):
            traces[0, j] -= (1 - room.voices[author]) * own[0, j]
            traces[1, j] -= (1 - room.voices[author]) * own[1, j]
        if room.voices[author] == 1:
            room.loud[place] = room.loud[room.loud[0]]
            room.loud[0] -= 1


@kernel
def add_traces(record: Floats, time: float, rates: Floats, weight: float, most: float, traces: Floats) -> None:
    """Add a record's traces at a time, times a weight, as if it held at most so many messages."""
    if record[COUNT] > 0:
        bank = len(rates)
        for j in range(bank):
            exponent = rates[j] * min(record[LAST] - time, 0.0)
            if exponent > -50:
                part = weight * min(math.exp(exponent), most / record[TRACES + bank + j])
                traces[0, j] += part * record[TRACES + j]
                traces[1, j] += part * record[TRACES + bank + j]
        part = weight * min(1.0, most / record[COUNT])
        traces[0, bank] += part * record[SUM]
        traces[1, bank] += part * record[COUNT]


@kernel
def _fetch_ahead(records: Floats, users: Ints, place: int) -> None:
    """In a large population, each user's record is a wait for memory."""
    record = records[users[min(place + _AHEAD, len(users) - 1)]]
    for column in range(0, len(record) + _CACHE_LINE - 1, _CACHE_LINE):
        prefetch(record, column)


@kernel
def _hear(
    room: Room,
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
            _fetch_ahead(room.records, author, applied)
            post(room, author[applied], time[applied], sentiment[applied])
            applied += 1
        hear_crowd(room, times[row], traces[row, EVERYONE])
        listen(room, graph, users[row], times[row], traces[row])
        squares[row] = room.records[users[row], SQUARES]
    return applied


@kernel
def _voices(room: Room, author: Ints, time: Floats, sentiment: Floats, out_of_turn: float) -> Floats:
    voices = np.empty(len(time))
    everyone = room.records[-1]
    for i in range(len(time)):
        _fetch_ahead(room.records, author, i)
        own = room.records[author[i]]
        again = 0 < own[COUNT] < everyone[COUNT] and own[LAST] == everyone[LAST]
        voices[i] = post(room, author[i], time[i], sentiment[i]) * (out_of_turn if again else 1.0)
    return voices


@kernel
def _watch(
    room: Room,
    author: Ints,
    time: Floats,
    sentiment: Floats,
    mean: float,
    leanings: Floats,
    now: float,
    crowd: CrowdTraces,
) -> None:
    """`leanings` is the crowd's, before any author is muted, as of `now`."""
    bank = len(room.decays)
    traces = np.empty((2, bank + 1))
    applied = 0
    for row in range(len(crowd.time)):
        while applied < len(time) and time[applied] < crowd.time[row]:
            _fetch_ahead(room.records, author, applied)
            now = _fade(leanings, room.decays, now, time[applied])
            own = room.records[author[applied]]
            before = compiled_leaning(own[SUM], own[COUNT], mean)
            post(room, author[applied], time[applied], sentiment[applied])
            after = compiled_leaning(own[SUM], own[COUNT], mean)
            for j in range(bank + 1):
                count = own[TRACES + bank + j] if j < bank else own[COUNT]
                leanings[j] += after * count - before * (count - 1)
            applied += 1
        now = _fade(leanings, room.decays, now, crowd.time[row])
        crowd.first[row] = room.records[-1, FIRST]
        traces.fill(0.0)
        hear_crowd(room, crowd.time[row], traces)
        for j in range(bank + 1):
            crowd.sums[row, j] = traces[0, j]
            crowd.voices[row, j] = crowd.messages[row, j] = traces[1, j]
            crowd.leanings[row, j] = leanings[j]
        for loud in room.loud[1 : room.loud[0] + 1]:
            own = room.records[loud]
            traces.fill(0.0)
            add_traces(own, crowd.time[row], room.decays, 1 - room.voices[loud], np.inf, traces)
            for j in range(bank + 1):
                crowd.messages[row, j] += traces[1, j]
                crowd.leanings[row, j] -= traces[1, j] * compiled_leaning(own[SUM], own[COUNT], mean)


@kernel
def _fade(traces: Floats, rates: Floats, since: float, until: float) -> float:
    for j in range(len(rates)):
        traces[j] *= math.exp(rates[j] * min(since - until, 0.0))
    return max(since, until)
