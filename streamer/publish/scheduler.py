"""One round after another, in steps that are all short, so that authors can be served between any two."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import wait
from typing import Any, TypeVar

from slant_core.forecasting.context import down_weighted
from slant_core.numerics.arrays import Ints

from ..errors import Outdated
from ..runtime.worker import Worker
from ..schema import PRIOR, Status
from .authors import Authors
from .pacing import RoundPacer
from .refresher import Refresher
from .rounds import Round, RoundInput
from .saving import Contents
from .term import Term

Result = TypeVar("Result")

_WORK_SECONDS = 0.02
_QUICK_SECONDS = 0.002
_WAITING = object()  # a step that found nothing to do


class Scheduler:
    """`latest` is the last round that was computed, and `status` describes the last that was written."""

    def __init__(self, term: Term, authors: Authors, background: Worker) -> None:
        self.latest: Round | None = None
        self.status: Status | None = None
        self.pacer = RoundPacer(term.components.settings.refresh_every)
        self._term = term
        self._clock = term.clock
        self._components = term.components
        self._authors = authors
        self._background = background
        self._refresher: Refresher | None = None
        self._active: str | None = None
        self._steps = self._rounds()

    def advance(self) -> bool:
        """For a few hundredths of a second. True if there is more to do at once."""
        until = self._clock.monotonic() + _WORK_SECONDS
        while next(self._steps) is not _WAITING or (self._refresher and self._refresher.renew()):
            if self._clock.monotonic() > until:
                return True
        return False

    def check_models(self) -> None:
        """A model that has been deleted may hold a forgotten user."""
        models = self._components.models
        self._active = models.active_version()
        version = self.latest.batch.version if self.latest else PRIOR
        if version not in (PRIOR, self._active) and not models.entry(version):
            raise Outdated(f"model {version} has been deleted")

    def close(self) -> None:
        self._steps.close()

    def _rounds(self) -> Generator[object, None, None]:
        components = self._components
        leader_lease = self._term.leader_lease
        while True:
            active = self._active
            made, refresher = yield from self._compute()
            if leader_lease.is_mine:
                yield from self._write(made, refresher)
            components.watcher.outbox.trim()
            saved = yield from self._in_background(self._settle, made, refresher)
            if leader_lease.is_mine:
                yield from components.saver.write(saved)
            self.status = components.reporter.status(made, self.status or leader_lease.before)
            components.reporter.show_round(made, self.status)
            if len(made.vacant) > len(made.rows):
                raise Outdated("most users have left, and their rows are to be freed")
            while not self._is_due(made, active):
                yield _WAITING

    def _is_due(self, made: Round, active: str | None) -> bool:
        is_stale = self._term.freshness().state != "current"
        return active != self._active or is_stale != made.batch.stale or self._clock.monotonic() >= self.pacer.due_at()

    def _compute(self) -> Generator[object, None, tuple[Round, Refresher]]:
        term = self._term
        drafts = yield from term.replica.tables.drafts()
        tables = term.replica.tables  # which may have been read again meanwhile
        self.pacer.start(self._clock.monotonic())
        state, pair_rows = tables.state(drafts)
        freshness = term.freshness()
        state = term.as_of.dated(state, freshness, self._clock.time())
        arrived = term.feeds.take(tables.progress)
        given = RoundInput(tables.layout, tables.user_index, state, arrived, freshness, self._clock.time())
        born = term.replica.read_at
        earlier = term.written.sentiments()

        made, flooders = yield from self._in_background(self._prepared, given)
        self.pacer.computed(self._clock.monotonic())
        self.latest = made
        self.check_models()
        term.make_room()
        self._authors.add_down_weighted(flooders)
        self._refresher = Refresher(term, made, pair_rows, born, earlier)
        return made, self._refresher

    def _write(self, made: Round, refresher: Refresher) -> Iterator[object]:
        term = self._term
        yield from term.output.write_crowds(made)
        yield from self._components.recorder.write(self._components.watcher, paced=True)
        yield from refresher.correct()
        if self.status is None:
            strays = yield from self._in_background(term.output.strays, made)
            rows = term.replica.tables.user_index.rows(map(str.encode, strays))
            term.make_room()
            yield from refresher.remove(rows)
        yield from refresher.remove(made.vacant[term.written.born[made.vacant] > 0])

    def _in_background(self, work: Callable[..., Result], *arguments: Any) -> Generator[object, None, Result]:
        job = self._background.submit(work, *arguments)
        wait([job], _QUICK_SECONDS)
        while not job.done():
            yield _WAITING
        return job.result()

    # These two run in the background.

    def _prepared(self, given: RoundInput) -> tuple[Round, Ints]:
        """The round, with all that authors and corrections will look up in it, and the rows of the down-weighted."""
        made = self._components.rounds.compute(given)
        made.batch.stance_columns(made.rows[:0])  # which builds its index
        return made, made.rows[down_weighted(made.model, made.state)]

    def _settle(self, made: Round, refresher: Refresher) -> Contents:
        """A publisher that stands by can judge only its own forecasts."""
        served = refresher.served() if self._term.leader_lease.is_mine else made.sentiments(made.batch.forecast.opinion)
        return self._components.rounds.settle(made, served, paced=True)
