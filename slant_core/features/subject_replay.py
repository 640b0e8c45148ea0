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
from .dated_graph import DatedGraph
from .heard import Heard
from .replay import Replay, add_traces, compiled_excess, compiled_leaning, compiled_voice
from .subjects import BUSIEST_LEANER, WITHIN_A_SUBJECT, SubjectTraces, part_heard, subjects_in
from .voice import Hearing

_part_heard: Any = kernel(part_heard)


class HeardOnSubjects(NamedTuple):
    """A row for each subject of each message."""

    pair: Floats
    author: Heard
    subject: SubjectTraces


class _Books(NamedTuple):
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

    def __init__(self, state: State, messages: Messages, about: Subjects, hearing: Hearing, mean: float) -> None:
        before = Pairs.empty(state.records.shape[1]) if state.pairs is None else state.pairs
        self._pairs, rows = before.with_room_for(messages.author, about)
        pairs = self._pairs
        self.names = pairs.subjects
        self._traces = faded(pairs.records, state.half_lives, state.time)
        subjects = subjects_in(state, pairs, self._traces, mean)
        by_user = np.argsort(pairs.user, kind="stable")
        self._books = _Books(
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
        self._authors = Replay(state, messages, hearing)
        self._nobody = DatedGraph(
            np.zeros(len(state.users) + 1, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0)
        )

    def heard(self, targets: Messages, about: Subjects, horizon: float) -> HeardOnSubjects:
        """Strictly before a horizon earlier than each of these, which are among the messages. Times must ascend."""
        users = targets.author[about.message]
        times = targets.time[about.message] - horizon
        rows = self._pairs.rows_of(users, positions(about.names, self.names)[about.codes])
        shape = (len(rows), *self._traces.shape[1:])
        pair = np.zeros(shape)
        subject = SubjectTraces(np.zeros(shape), np.zeros(len(rows)))
        self._applied = _hear(self._books, *self._history, self._applied, rows, times, pair, *subject)
        return HeardOnSubjects(pair, self._authors.heard(self._nobody, users, times), subject)

    def voices(self) -> Floats:
        """For each subject of each message, its author's voice within that subject. It must be asked first."""
        _, times, sentiments, starts, rows = self._history
        entries = np.repeat(np.arange(len(times)), np.diff(starts))
        counts = np.zeros((len(self.names), self._traces.shape[2]))
        np.add.at(counts, self._pairs.subject, self._traces[:, 1])
        books = self._books._replace(pairs=self._books.pairs.copy(), as_of=self._books.as_of.copy())
        return _voices(books, counts, rows, times[entries], sentiments[entries], WITHIN_A_SUBJECT)


@kernel
def _hear(
    books: _Books,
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
            _count_for_author(books, author[applied], sentiment[applied])
            for entry in range(starts[applied], starts[applied + 1]):
                _count_for_pair(books, rows[entry], author[applied], time[applied], sentiment[applied])
            applied += 1
        subject = books.subject_of[asked[row]]
        _fade(books.traces[subject], books.decays, books.as_of, subject, times[row])
        for j in range(len(books.decays) + 1):
            subject_traces[row, 0, j] = books.traces[subject, 0, j]
            subject_traces[row, 1, j] = books.traces[subject, 1, j]
        leanings[row] = books.leanings[subject]
        add_traces(books.pairs[asked[row]], times[row], books.decays, 1.0, np.inf, pair_traces[row])
    return applied


@kernel
def _count_for_author(books: _Books, author: int, sentiment: float) -> None:
    """Her leaning changes, in every subject that she has posted on."""
    before = _leaning_of(books, author)
    books.totals[author, 0] += sentiment
    books.totals[author, 1] += 1
    change = _leaning_of(books, author) - before
    for place in range(books.starts[author], books.starts[author + 1] if change != 0 else 0):
        pair = books.by_user[place]
        count = books.pairs[pair, COUNT]
        books.leanings[books.subject_of[pair]] += change * count * _part_heard(count)


@kernel
def _count_for_pair(books: _Books, pair: int, author: int, time: float, sentiment: float) -> None:
    """Take her part out of the subject, and put it back with the message."""
    record = books.pairs[pair]
    subject = books.subject_of[pair]
    _fade(books.traces[subject], books.decays, books.as_of, subject, time)
    for sign in (-1.0, 1.0):
        if sign > 0:
            apply_message(record, time, sentiment, books.decays)
        part = sign * _part_heard(record[COUNT])
        add_traces(record, time, books.decays, part, np.inf, books.traces[subject])
        books.leanings[subject] += part * record[COUNT] * _leaning_of(books, author)


@kernel
def _leaning_of(books: _Books, author: int) -> float:
    count = books.totals[author, 1]
    return float(compiled_leaning(books.totals[author, 0], count, books.mean)) if count <= BUSIEST_LEANER else 0.0


@kernel
def _fade(traces: Floats, rates: Floats, as_of: Floats, subject: int, time: float) -> None:
    if time > as_of[subject]:
        for j in range(len(rates)):
            fade = math.exp(rates[j] * (as_of[subject] - time))
            for part in range(len(traces)):
                traces[part, j] *= fade
        as_of[subject] = time


@kernel
def _voices(books: _Books, counts: Floats, rows: Ints, times: Floats, sentiments: Floats, hearing: Hearing) -> Floats:
    bank = len(books.decays)
    voices = np.empty(len(rows))
    for i in range(len(rows)):
        record = books.pairs[rows[i]]
        subject = books.subject_of[rows[i]]
        apply_message(record, times[i], sentiments[i], books.decays)
        _fade(counts[subject : subject + 1], books.decays, books.as_of, subject, times[i])
        worst = 0.0
        for j in range(bank + 1):
            counts[subject, j] += 1
            own = record[TRACES + bank + j] if j < bank else record[COUNT]
            worst = max(worst, compiled_excess(own, counts[subject, j], hearing.share, hearing.grace))
        voices[i] = compiled_voice(worst)
    return voices
