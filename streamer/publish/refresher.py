"""Keeping the records true to one exact round, by writing as few of them as will do."""

from collections.abc import Iterator

import numpy as np

from slant_core.numerics.arrays import Floats, Ints

from .pacing import Renewals
from .rounds import Round
from .term import Term
from .written import Numbers

_GRADES_PER_DOUBLING = 2


class Refresher:
    """The round's state was read at `born`, when the records had the `earlier` sentiments, by row and horizon."""

    def __init__(self, term: Term, made: Round, pair_rows: Ints, born: float, earlier: Numbers) -> None:
        self._term = term
        self._made = made
        self._pair_rows = pair_rows
        self._born = born
        self._earlier = earlier
        self._written = term.written
        self._rewritten = np.zeros(len(made.rows), bool)
        self._renewals: Renewals | None = None

    def correct(self) -> Iterator[None]:
        """Rewrite the records that are off, the furthest first, a piece for each step. Then plan the renewals."""
        distances = yield from self._written.distances(self._made, self._pair_rows)
        wrong = np.flatnonzero(distances > 1)
        # Coarse grades sort in linear time, and keep neighbours in memory together.
        grades = np.minimum(_GRADES_PER_DOUBLING * np.log2(distances[wrong]), 127).astype(np.int8)
        for columns in self._made.batch.pieces(wrong[np.argsort(-grades, kind="stable")]):
            self._write(columns, "off")
            yield
        born = self._written.born[self._made.rows]
        older = np.flatnonzero(born < self._born)
        refresh_every = self._term.components.settings.refresh_every
        self._renewals = Renewals(older, born[older], refresh_every, self._term.clock.monotonic())

    def remove(self, rows: Ints) -> Iterator[None]:
        """The records of users who are not in the round, unless they have posted since."""
        for piece in self._made.batch.pieces(rows):
            gone = piece[self._written.born[piece] <= self._born]
            self._term.output.remove(self._term.replica.tables.user_index.names(gone), self._made)
            self._written.born[gone] = 0
            self._written.outdate(gone)
            yield

    def renew(self) -> bool:
        """Write a piece of those that are due for their age. True if more are."""
        if self._renewals is None or not len(due := self._renewals.due(self._term.clock.monotonic())):
            return False
        columns = next(self._made.batch.pieces(due))
        self._write(columns, "old")
        self._renewals.done(len(columns))
        return len(columns) < len(due)

    def served(self) -> Floats:
        """By horizon and user, the sentiments that were written before any later message of theirs, or NaN."""
        made = self._made
        known = made.rows < len(self._earlier)
        served = np.full(made.batch.forecast.opinion.shape, np.nan)
        served[:, known] = self._earlier[made.rows[known]].T
        self._earlier = self._earlier[:0].copy()  # it has served its purpose
        return np.where(self._rewritten, made.sentiments(made.batch.forecast.opinion), served)

    def _write(self, columns: Ints, reason: str) -> None:
        made = self._made
        columns = columns[self._written.born[made.rows[columns]] <= self._born]  # an author may have a newer record
        if len(columns):
            self._term.output.write_users(made.batch, columns)
            sentiments = made.sentiments(made.batch.forecast.opinion[:, columns])
            self._written.note_exact(made, columns, self._pair_rows, self._born, sentiments)
            self._rewritten[columns] = True
            self._term.components.metrics.written.labels(reason).inc(len(columns))
