"""Each author's messages apart, with running traces, so that any trace can be read at any time."""

import copy
import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..data import Messages
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.jit import kernel, prefetch
from ..numerics.threads import for_slices
from .record import COUNT
from .state import State, discounted

_FAINTEST = 1e-300  # below it lie the subnormal numbers, which are slow


class Traces(NamedTuple):
    """Author v owns entries `start[v]:start[v + 1]`; `value` is the trace just after each `time`.

    `initial` is what the author's earlier messages had left at the time `since`.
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
        self.counts = np.bincount(messages.author, minlength=len(messages.users))
        self.start = np.append(0, np.cumsum(self.counts))
        self.order = _grouped(messages.author, self.start)
        self.author = np.repeat(np.arange(len(self.counts)), self.counts)
        self.time = messages.time[self.order]
        self.sentiment = messages.sentiment[self.order]

    def only(self, authors: np.ndarray) -> Self:
        """With the entries of a mask of the authors alone. The numbering and the earlier state stay."""
        if authors.all():
            return self
        part = copy.copy(self)
        part.counts = self.counts * authors
        part.start = np.append(0, np.cumsum(part.counts))
        entries = np.flatnonzero(authors[self.author])
        part.order = self.order[entries]
        part.author = self.author[entries]
        part.time = self.time[entries]
        part.sentiment = self.sentiment[entries]
        return part

    def sums(self, decay: float) -> Traces:
        """S: the decaying sum of each author's sentiments."""
        return self._traces(self.sentiment.copy(), decay, self.initial(decay)[0])

    def tallies(self, decay: float, discount: float = 0.0) -> Traces:
        """K: the decaying count of each author's messages, less this share of their first."""
        return self._traces(self.marks(discount), decay, self.initial_tallies(decay, discount))

    def marks(self, discount: float) -> Floats:
        """What each entry adds to that count."""
        marks = np.ones_like(self.time)
        is_new = self.earlier.records[:, COUNT] == 0 if self.earlier else True
        marks[self.start[:-1][(self.counts > 0) & is_new]] -= discount
        return marks

    def initial_tallies(self, decay: float, discount: float) -> Floats:
        counts = self.initial(decay)[1]
        return discounted(counts[:, None], self.earlier, np.array([decay]), discount)[:, 0] if self.earlier else counts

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
        """Each of these users' own trace, strictly before their time."""
        return self.followee_sums_at(sparse.eye_array(len(self.counts), format="csr"), traces, users, times)

    def followee_sums(self, weights: Sparse, traces: Traces) -> Floats:
        """For each entry, Σ_v weights[author, v]·trace_v, from the history strictly before it."""
        return self.followee_sums_at(weights, traces, self.author, self.time)

    def followee_sums_at(self, weights: Sparse, traces: Traces, users: Ints, times: Floats) -> Floats:
        """The same for any users and times. Each user's times must ascend."""
        counts = np.bincount(users, minlength=len(self.counts))
        start = np.append(0, np.cumsum(counts))
        order = _grouped(users, start)
        grouped = times[order]
        followee_sums = np.zeros(len(times))
        graph = (weights.indptr.astype(np.int32), weights.indices.astype(np.int32, copy=False), weights.data)
        for_slices(
            lambda first, stop: _sum_followees(first, stop, start, grouped, *graph, traces, followee_sums),
            (counts + 1.0) * (np.diff(weights.indptr) + 1),
        )
        result = np.empty(len(times))
        result[order] = followee_sums
        return result

    def cost(self, graph: Sparse) -> Floats:
        """The work of reading each user's features."""
        return np.asarray((self.counts + 1.0) * (np.diff(graph.indptr) + 1))

    def _traces(self, marks: Floats, decay: float, initial: Floats) -> Traces:
        traces = Traces(self.start, self.time, marks, decay, initial, self.since)
        _accumulate(traces)
        return traces


@kernel
def features(traces: Traces, sources: np.ndarray, times: Floats) -> Floats:
    """A row of ones, then a row per source: its trace just before each of the ascending times."""
    rows = np.empty((len(sources) + 1, len(times)))
    for i in range(len(times)):
        rows[0, i] = 1.0
    fades = _fades(traces, times)
    for j in range(len(sources)):
        _fetch_ahead(traces, sources, j)
        _read(traces, sources[j], times, fades, rows[j + 1])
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
def _fades(traces: Traces, times: Floats) -> Floats:
    """The share of any trace that is left at each time from the one before."""
    fades = np.ones(len(times))
    for i in range(1, len(times)):
        fades[i] = math.exp(-traces.decay * (times[i] - times[i - 1]))
    return fades


@kernel
def _read(traces: Traces, author: int, times: Floats, fades: Floats, out: Floats) -> None:
    first = traces.start[author]
    stop = traces.start[author + 1]
    after = first  # the author's first message that is not before the current time
    steady_through = -np.inf  # the trace only fades until then, which spares most of the exponentials
    value = 0.0
    for i in range(len(times)):
        if times[i] <= steady_through:
            value = value * fades[i] if abs(value) > _FAINTEST else 0.0
        else:
            after = _first_from(traces.time, times[i], after, stop)
            steady_through = traces.time[after] if after < stop else np.inf
            if after > first:
                value = traces.value[after - 1] * math.exp(-traces.decay * (times[i] - traces.time[after - 1]))
            elif traces.initial[author] != 0:
                value = traces.initial[author] * math.exp(-traces.decay * max(times[i] - traces.since, 0.0))
                if times[i] < traces.since:  # it has not begun to fade
                    steady_through = -np.inf
        out[i] = value


@kernel
def _first_from(times: Floats, time: float, place: int, stop: int) -> int:
    """It gallops, so that following a prolific author costs a logarithm and not their whole history."""
    stride = 1
    while stride > 0:
        if place + stride <= stop and times[place + stride - 1] < time:
            place += stride
            stride *= 2
        else:
            stride //= 2
    return place


@kernel
def _grouped(users: Ints, start: Ints) -> Ints:
    """A stable `argsort`, in one pass, given where each user's places start."""
    free = start.copy()
    order = np.empty(len(users), np.int64)
    for row in range(len(users)):
        order[free[users[row]]] = row
        free[users[row]] += 1
    return order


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
def _sum_followees(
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
        if len(times) == 0:
            continue
        trace = np.empty(len(times))
        fades = _fades(traces, times)
        for edge in range(indptr[user], indptr[user + 1]):
            if weights[edge] == 0:
                continue
            _fetch_ahead(traces, indices, edge)
            _read(traces, indices[edge], times, fades, trace)
            for i in range(len(times)):
                result[start[user] + i] += weights[edge] * trace[i]
