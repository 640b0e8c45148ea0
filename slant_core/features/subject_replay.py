"""What the stored pairs would have said of their subjects at past times."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data import Messages, Subjects
from ..history.jumps import apply_message
from ..history.pairs import Pairs
from ..history.record import COUNT, SUM, TRACES
from ..history.state import State, decays, faded
from ..numerics.arrays import Floats, Ints, positions
from ..numerics.jit import kernel
from .author_weights import WeightCap
from .dated_graph import DatedGraph
from .inputs import FeatureInputs
from .replay import Replay, add_traces, compiled_author_weight, compiled_excess, compiled_leaning
from .subjects import BUSIEST_LEANER, WITHIN_A_SUBJECT, SubjectTraces, message_weight, subjects_in

_message_weight: Any = kernel(message_weight)


class SubjectInputs(NamedTuple):
    """A row for each subject of each message."""

    pair: Floats
    author: FeatureInputs
    subject: SubjectTraces


class _SubjectState(NamedTuple):
    """What the kernels change. User u has the pairs `by_user[starts[u]:starts[u + 1]]`."""

    decays: Floats
    mean: float
    pairs: Floats
    subject_of: Ints
    starts: Ints
    by_user: Ints
    totals: Floats  # each user's Σm and count
    traces: Floats  # each subject's, as of its entry in `as_of`
    as_of: Floats
    leanings: Floats


class SubjectReplay:
    """Like `Replay`, for messages with subjects. `names` are all subjects, those of the state first."""

    def __init__(self, state: State, messages: Messages, about: Subjects, weight_cap: WeightCap, mean: float) -> None:
        before = Pairs.empty(state.records.shape[1]) if state.pairs is None else state.pairs
        self._pairs, rows = before.with_room_for(messages.author, about)
        pairs = self._pairs
        self.names = pairs.subjects
        self._traces = faded(pairs.records, state.half_lives, state.time)
        subjects = subjects_in(state, pairs, self._traces, mean)
        by_user = np.argsort(pairs.user, kind="stable")
        self._subjects = _SubjectState(
            decays(state.half_lives),
            mean,
            pairs.records,
            pairs.subject,
            np.searchsorted(pairs.user[by_user], np.arange(len(state.users) + 1)),
            by_user,
            np.ascontiguousarray(state.records[:, [SUM, COUNT]]),
            np.ascontiguousarray(subjects.traces),
            np.full(len(pairs.subjects), state.time),
            subjects.leanings,
        )
        self._history = (messages.author, messages.time, messages.sentiment, about.starts, rows)
        self._applied = 0
        self._authors = Replay(state, messages, weight_cap)
        self._nobody = DatedGraph(
            np.zeros(len(state.users) + 1, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0)
        )

    def inputs(self, targets: Messages, about: Subjects, horizon: float) -> SubjectInputs:
        """Strictly before a horizon earlier than each of these, which are among the messages. Times must ascend."""
        users = targets.author[about.message]
        times = targets.time[about.message] - horizon
        rows = self._pairs.rows_of(users, positions(about.names, self.names)[about.codes])
        shape = (len(rows), *self._traces.shape[1:])
        pair = np.zeros(shape)
        subject = SubjectTraces(np.zeros(shape), np.zeros(len(rows)))
        self._applied = _fill_inputs(self._subjects, *self._history, self._applied, rows, times, pair, *subject)
        return SubjectInputs(pair, self._authors.inputs(self._nobody, users, times), subject)

    def author_weights(self) -> Floats:
        """For each subject of each message, its author's weight within that subject. It must be asked first."""
        _, times, sentiments, starts, rows = self._history
        entries = np.repeat(np.arange(len(times)), np.diff(starts))
        counts = np.zeros((len(self.names), self._traces.shape[2]))
        np.add.at(counts, self._pairs.subject, self._traces[:, 1])
        state_of = self._subjects._replace(pairs=self._subjects.pairs.copy(), as_of=self._subjects.as_of.copy())
        return _author_weights(state_of, counts, rows, times[entries], sentiments[entries], WITHIN_A_SUBJECT)


@kernel
def _fill_inputs(
    state_of: _SubjectState,
    author: Ints,
    time: Floats,
    sentiment: Floats,
    starts: Ints,
    rows: Ints,
    applied: int,
    asked: Ints,
    times: Floats,
    pair_traces: Floats,
    subject_traces: Floats,
    leanings: Floats,
) -> int:
    for row in range(len(asked)):
        while applied < len(time) and time[applied] < times[row]:
            _count_for_author(state_of, author[applied], sentiment[applied])
            for entry in range(starts[applied], starts[applied + 1]):
                _count_for_pair(state_of, rows[entry], author[applied], time[applied], sentiment[applied])
            applied += 1
        subject = state_of.subject_of[asked[row]]
        _fade(state_of.traces[subject], state_of.decays, state_of.as_of, subject, times[row])
        for j in range(len(state_of.decays) + 1):
            subject_traces[row, 0, j] = state_of.traces[subject, 0, j]
            subject_traces[row, 1, j] = state_of.traces[subject, 1, j]
        leanings[row] = state_of.leanings[subject]
        add_traces(state_of.pairs[asked[row]], times[row], state_of.decays, 1.0, np.inf, pair_traces[row])
    return applied


@kernel
def _count_for_author(state_of: _SubjectState, author: int, sentiment: float) -> None:
    """The author's leaning changes, in every subject that they have posted on."""
    before = _leaning_of(state_of, author)
    state_of.totals[author, 0] += sentiment
    state_of.totals[author, 1] += 1
    change = _leaning_of(state_of, author) - before
    for place in range(state_of.starts[author], state_of.starts[author + 1] if change != 0 else 0):
        pair = state_of.by_user[place]
        count = state_of.pairs[pair, COUNT]
        state_of.leanings[state_of.subject_of[pair]] += change * count * _message_weight(count)


@kernel
def _count_for_pair(state_of: _SubjectState, pair: int, author: int, time: float, sentiment: float) -> None:
    """Take the author's part out of the subject, and put it back with the message."""
    record = state_of.pairs[pair]
    subject = state_of.subject_of[pair]
    _fade(state_of.traces[subject], state_of.decays, state_of.as_of, subject, time)
    for sign in (-1.0, 1.0):
        if sign > 0:
            apply_message(record, time, sentiment, state_of.decays)
        part = sign * _message_weight(record[COUNT])
        add_traces(record, time, state_of.decays, part, np.inf, state_of.traces[subject])
        state_of.leanings[subject] += part * record[COUNT] * _leaning_of(state_of, author)


@kernel
def _leaning_of(state_of: _SubjectState, author: int) -> float:
    count = state_of.totals[author, 1]
    return float(compiled_leaning(state_of.totals[author, 0], count, state_of.mean)) if count <= BUSIEST_LEANER else 0.0


@kernel
def _fade(traces: Floats, rates: Floats, as_of: Floats, subject: int, time: float) -> None:
    if time > as_of[subject]:
        for j in range(len(rates)):
            fade = math.exp(rates[j] * (as_of[subject] - time))
            for part in range(len(traces)):
                traces[part, j] *= fade
        as_of[subject] = time


@kernel
def _author_weights(
    state_of: _SubjectState, counts: Floats, rows: Ints, times: Floats, sentiments: Floats, weight_cap: WeightCap
) -> Floats:
    lives = len(state_of.decays)
    author_weights = np.empty(len(rows))
    for i in range(len(rows)):
        record = state_of.pairs[rows[i]]
        subject = state_of.subject_of[rows[i]]
        apply_message(record, times[i], sentiments[i], state_of.decays)
        _fade(counts[subject : subject + 1], state_of.decays, state_of.as_of, subject, times[i])
        worst = 0.0
        for j in range(lives + 1):
            counts[subject, j] += 1
            own = record[TRACES + lives + j] if j < lives else record[COUNT]
            worst = max(worst, compiled_excess(own, counts[subject, j], weight_cap.share, weight_cap.grace))
        author_weights[i] = compiled_author_weight(worst)
    return author_weights
