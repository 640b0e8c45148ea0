"""Each author's messages apart, with running traces, so that any trace can be read at any time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data import Messages
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.jit import kernel, prefetch
from ..numerics.threads import for_slices
from .record import COUNT
from .state import State


class Traces(NamedTuple):
    """Author v owns entries `start[v]:start[v + 1]`; `value` is her trace just after each `time`.

    `initial` is what her earlier messages had left at the time `since`.
    """

    start: Ints
    time: Floats
    value: Floats
    decay: float
    initial: Floats
    since: float


class Timelines:
    """Messages regrouped by author; `order` gives each entry's place among the messages.

    `earlier` is the state before the messages, with its users numbered alike.
    """

    def __init__(self, messages: Messages, earlier: State | None = None) -> None:
        self.earlier = earlier if earlier and earlier.everyone[COUNT] else None
        self.since = self.earlier.time if self.earlier else float(messages.time.min()) if len(messages) else 0.0
        self.order = np.argsort(messages.author, kind="stable")
        self.author = messages.author[self.order]
        self.time = messages.time[self.order]
        self.sentiment = messages.sentiment[self.order]
        self.counts = np.bincount(messages.author, minlength=len(messages.users))
        self.start = np.append(0, np.cumsum(self.counts))

    def sums(self, decay: float) -> Traces:
        """S: the decaying sum of each author's sentiments."""
        return self._traces(self.sentiment, decay, self.initial(decay)[0])

    def tallies(self, decay: float) -> Traces:
        """K: the decaying count of each author's messages."""
        return self._traces(np.ones_like(self.time), decay, self.initial(decay)[1])

    def totals(self, initial: Floats) -> Traces:
        """The count of each author's messages without decay, from these values on."""
        return self._traces(np.ones_like(self.time), 0.0, initial)

    def initial(self, decay: float) -> tuple[Floats, Floats]:
        """Each author's S and K before the messages."""
        if self.earlier is None:
            return np.zeros(len(self.counts)), np.zeros(len(self.counts))
        kept = (life for life in self.earlier.half_lives if math.isclose(life * decay, math.log(2)))
        return self.earlier.traces(next(kept, math.log(2) / decay))

    def own(self, traces: Traces, users: Ints, times: Floats) -> Floats:
        """Each of these users' own trace, strictly before her time."""
        return self.heard_by(sparse.eye_array(len(self.counts), format="csr"), traces, users, times)

    def heard(self, weights: Sparse, traces: Traces) -> Floats:
        """For each entry, Σ_v weights[author, v]·trace_v, from the history strictly before it."""
        return self.heard_by(weights, traces, self.author, self.time)

    def heard_by(self, weights: Sparse, traces: Traces, users: Ints, times: Floats) -> Floats:
        """The same for any users and times. Each user's times must ascend."""
        order = np.argsort(users, kind="stable")
        counts = np.bincount(users, minlength=len(self.counts))
        start = np.append(0, np.cumsum(counts))
        grouped = times[order]
        heard = np.zeros(len(times))
        graph = (weights.indptr.astype(np.int32), weights.indices.astype(np.int32, copy=False), weights.data)
        for_slices(
            lambda first, stop: _hear(first, stop, start, grouped, *graph, traces, heard),
            (counts + 1.0) * (np.diff(weights.indptr) + 1),
        )
        result = np.empty(len(times))
        result[order] = heard
        return result

    def cost(self, graph: Sparse) -> Floats:
        """The work of reading each user's features."""
        return np.asarray((self.counts + 1.0) * (np.diff(graph.indptr) + 1))

    def _traces(self, marks: Floats, decay: float, initial: Floats) -> Traces:
        traces = Traces(self.start, self.time, marks.copy(), decay, initial, self.since)
        _accumulate(traces)
        return traces


@kernel
def features(traces: Traces, sources: np.ndarray, times: Floats) -> Floats:
    """A row of ones, then a row per source: her trace just before each of the ascending times."""
    rows = np.empty((len(sources) + 1, len(times)))
    for i in range(len(times)):
        rows[0, i] = 1.0
    for j in range(len(sources)):
        _fetch_ahead(traces, sources, j)
        _read(traces, sources[j], times, rows[j + 1])
    return rows


@kernel
def _fetch_ahead(traces: Traces, sources: np.ndarray, place: int) -> None:
    """In a large population, each source's entries are a wait for memory."""
    last = len(sources) - 1
    prefetch(traces.start, sources[min(place + 4, last)])
    entry = traces.start[sources[min(place + 2, last)]]
    prefetch(traces.time, entry)
    prefetch(traces.value, entry)


@kernel
def _read(traces: Traces, author: int, times: Floats, out: Floats) -> None:
    first = traces.start[author]
    stop = traces.start[author + 1]
    after = first  # her first message that is not before the current time
    for i in range(len(times)):
        # Gallop, so that following a prolific author costs a logarithm and not her whole history.
        stride = 1
        while stride > 0:
            if after + stride <= stop and traces.time[after + stride - 1] < times[i]:
                after += stride
                stride *= 2
            else:
                stride //= 2
        out[i] = 0.0
        if after > first:
            out[i] = traces.value[after - 1] * math.exp(-traces.decay * (times[i] - traces.time[after - 1]))
        elif traces.initial[author] != 0:
            out[i] = traces.initial[author] * math.exp(-traces.decay * max(times[i] - traces.since, 0.0))


@kernel
def _accumulate(traces: Traces) -> None:
    """Turn each entry's own mark into the running trace, in place."""
    for author in range(len(traces.start) - 1):
        value = traces.initial[author]
        before = traces.since
        for i in range(traces.start[author], traces.start[author + 1]):
            value = traces.value[i] + value * math.exp(-traces.decay * max(traces.time[i] - before, 0.0))
            traces.value[i] = value
            before = traces.time[i]


@kernel
def _hear(
    first: int,
    stop: int,
    start: Ints,
    time: Floats,
    indptr: Ints,
    indices: Ints,
    weights: Floats,
    traces: Traces,
    result: Floats,
) -> None:
    for user in range(first, stop):
        times = time[start[user] : start[user + 1]]
        trace = np.empty(len(times))
        for edge in range(indptr[user], indptr[user + 1] if len(times) else 0):
            if weights[edge] == 0:
                continue
            _fetch_ahead(traces, indices, edge)
            _read(traces, indices[edge], times, trace)
            for i in range(len(times)):
                result[start[user] + i] += weights[edge] * trace[i]
