"""Publishing what has changed. Authors come first in every step; rounds are computed on another thread.

All that is held here rests on nothing having been erased, and on nobody else having written. When that fails,
the publisher drops it and begins a new one, whose first round writes every record.
"""

import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, wait
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from slant_core.numerics.threads import single_threaded_blas

from ..errors import Outdated
from ..schema import PRIOR, Status
from ..store.mirror import Mirror
from .as_of import AsOf
from .authors import Authors
from .lead import Lead
from .output import Output
from .pacing import RoundPacer
from .parts import Parts
from .rounds import Round, Snapshot
from .upkeep import Upkeep
from .written import Written

Result = TypeVar("Result")

_POLL_SECONDS = 0.04
_WORK_SECONDS = 0.04  # for all but the authors, in one step
_TURN_SECONDS = 0.25  # for which the lease is kept, before the status is renewed
_HANDOVER_SECONDS = 0.005  # in which another process can take the lease
_QUICK_SECONDS = 0.002
_WAITING = object()  # a step of the course that found nothing to do


class Continuous:
    def __init__(self, parts: Parts, lead: Lead, background: Executor) -> None:
        self.lead = lead
        self._parts = parts
        self._background = background
        self._output = Output(parts.namespace, parts.writer)
        self._as_of = AsOf(parts.settings, lead.before)
        self._written = Written(1 + len(parts.settings.horizons))
        self._authors = Authors(self._written, self._as_of)
        self._pacer = RoundPacer(parts.settings.refresh_every)
        self._mirror = Mirror(parts.namespace, parts.namespace.layout())
        self._course = self._rounds()
        self._latest: Round | None = None
        self._upkeep: Upkeep | None = None
        self._status: Status | None = None
        self._active: str | None = None
        self._turn_ends: float | None = None

    def step(self) -> float:
        """Returns the seconds to rest."""
        if self._turn_ends is None:
            self._begin_turn()
        self._hear()
        self._write_authors()
        busy = self._work() or bool(self._authors and self._latest)
        if self._end_turn():
            return _HANDOVER_SECONDS if busy else _POLL_SECONDS
        return 0.0 if busy else _POLL_SECONDS

    def close(self) -> None:
        self._course.close()
        self.lead.close()

    def _begin_turn(self) -> None:
        """A forgetting during a turn takes the lease away. One before it has changed an offset, or deleted a model."""
        self.lead.take()
        self._turn_ends = time.monotonic() + _TURN_SECONDS
        self._active = self._parts.models.active_version()
        if self._parts.namespace.layout() != self._mirror.holdings.layout:
            raise Outdated("the namespace has a new layout")
        if self._latest:
            self._check_model(self._latest)

    def _end_turn(self) -> bool:
        """The first turn lasts until there is a round for the status to describe."""
        if self._status is None or time.monotonic() < (self._turn_ends or 0):
            return False
        status = self._parts.reporter.renewed(self._status, self._as_of.freshness(self._mirror.holdings))
        self.lead.hand_back(status)
        self._parts.reporter.show_status(status)
        self._turn_ends = None
        return True

    def _check_model(self, made: Round) -> None:
        version = made.sheet.version
        if version not in (PRIOR, self._active) and not self._parts.models.entry(version):
            raise Outdated(f"model {version} has been deleted")

    def _hear(self) -> None:
        changed = self._mirror.catch_up()
        self._make_room()
        if len(changed):
            self._pacer.hear(len(changed), time.monotonic())
            if self.lead.is_mine:
                self._authors.add(changed, self._mirror.read_at)

    def _make_room(self) -> None:
        roster = self._mirror.holdings.roster
        self._written.make_room(len(roster.users), len(roster.pair_users))

    def _write_authors(self) -> None:
        holdings = self._mirror.holdings
        if self._latest and self._authors and len(rows := self._authors.take(holdings)):
            sheet = self._authors.forecast(rows, holdings, self._latest)
            self._output.write_users(sheet, np.arange(len(rows)))
            sentiments = self._latest.reviser.sentiments(sheet.forecast.opinion)
            self._written.note_provisional(rows, self._mirror.read_at, sentiments)
            self._parts.metrics.written.labels("author").inc(len(rows))

    def _work(self) -> bool:
        """Go on with the rounds, for a while. True if there is more to do at once."""
        until = time.monotonic() + _WORK_SECONDS
        while next(self._course) is not _WAITING or (self._upkeep and self._upkeep.renew()):
            if time.monotonic() > until:
                return True
        return False

    def _rounds(self) -> Generator[object, None, None]:
        """One round after another, in steps that are all short."""
        parts = self._parts
        while True:
            active = self._active
            made, upkeep = yield from self._compute()
            if self.lead.is_mine:
                yield from self._write(made, upkeep)
            memory = yield from self._in_background(self._settle, made, upkeep)
            if self.lead.is_mine:
                parts.memory.write(memory)
            self._status = parts.reporter.status(made, self._status or self.lead.before)
            parts.reporter.show_round(made, self._status)
            if len(made.vacant) > len(made.rows):
                raise Outdated("most users have left, and their rows are to be freed")
            while not self._is_due(made, active):
                yield _WAITING

    def _is_due(self, made: Round, active: str | None) -> bool:
        is_stale = self._as_of.freshness(self._mirror.holdings).state != "current"
        return active != self._active or is_stale != made.sheet.stale or time.monotonic() >= self._pacer.due_at()

    def _compute(self) -> Generator[object, None, tuple[Round, Upkeep]]:
        holdings = self._mirror.holdings
        born = self._mirror.read_at
        self._pacer.start(time.monotonic())
        now = time.time()
        freshness = self._as_of.freshness(holdings, now)
        state, pair_rows = holdings.state()
        state = self._as_of.dated(replace(state, records=state.records.copy()), freshness, now)
        earlier = self._written.sentiments()
        snapshot = Snapshot(holdings.layout, holdings.roster, state, freshness, now)
        made, loud = yield from self._in_background(self._prepared, snapshot)
        self._pacer.computed(time.monotonic())
        self._active = self._parts.models.active_version()
        self._check_model(made)
        self._make_room()
        self._latest = made
        self._authors.add_loud(loud)
        self._upkeep = Upkeep(made, pair_rows, born, earlier, self._written, self._output, self._parts.metrics)
        return made, self._upkeep

    def _write(self, made: Round, upkeep: Upkeep) -> Iterator[object]:
        yield from self._output.write_crowds(made)
        yield from upkeep.correct(self._parts.settings.refresh_every)
        roster = self._mirror.holdings.roster
        if self._status is None:
            strays = yield from self._in_background(self._output.strays, made)
            rows = roster.rows(map(str.encode, strays))
            self._make_room()
            yield from upkeep.remove(rows[self._written.born[rows] == 0], roster)
        yield from upkeep.remove(made.vacant[self._written.born[made.vacant] > 0], roster)

    def _in_background(self, work: Callable[..., Result], *arguments: Any) -> Generator[object, None, Result]:
        job = self._background.submit(work, *arguments)
        wait([job], _QUICK_SECONDS)
        while not job.done():
            yield _WAITING
        return job.result()

    # These two run in the background.

    def _prepared(self, snapshot: Snapshot) -> tuple[Round, np.ndarray]:
        """The round, with all that authors and corrections will look up in it, and the rows of the loudest."""
        with single_threaded_blas():
            made = self._parts.rounds.compute(snapshot)
            made.reviser.prepare()
        made.sheet.stance_columns(made.columns[:0])
        return made, made.rows[made.reviser.loud(made.state)]

    def _settle(self, made: Round, upkeep: Upkeep) -> dict[str, bytes]:
        """A publisher that stands by can judge only its own forecasts."""
        served = upkeep.served() if self.lead.is_mine else made.reviser.sentiments(made.sheet.forecast.opinion)
        return self._parts.rounds.settle(made, served, paced=True)
