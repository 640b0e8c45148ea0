"""One round after another, in steps that are all short, so that authors can be served between any two."""

import time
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
from .rounds import Round, Snapshot
from .saving import Contents
from .upkeep import Upkeep
from .view import View

Result = TypeVar("Result")

_WORK_SECONDS = 0.02
_QUICK_SECONDS = 0.002
_WAITING = object()  # a step that found nothing to do


class Course:
    """`latest` is the last round that was computed, and `status` describes the last that was written."""

    def __init__(self, view: View, authors: Authors, background: Worker) -> None:
        self.latest: Round | None = None
        self.status: Status | None = None
        self.pacer = RoundPacer(view.parts.settings.refresh_every)
        self._view = view
        self._parts = view.parts
        self._authors = authors
        self._background = background
        self._upkeep: Upkeep | None = None
        self._active: str | None = None
        self._steps = self._rounds()

    def advance(self) -> bool:
        """For a few hundredths of a second. True if there is more to do at once."""
        until = time.monotonic() + _WORK_SECONDS
        while next(self._steps) is not _WAITING or (self._upkeep and self._upkeep.renew()):
            if time.monotonic() > until:
                return True
        return False

    def check_models(self) -> None:
        """A model that has been deleted may hold a forgotten user."""
        models = self._parts.models
        self._active = models.active_version()
        version = self.latest.sheet.version if self.latest else PRIOR
        if version not in (PRIOR, self._active) and not models.entry(version):
            raise Outdated(f"model {version} has been deleted")

    def close(self) -> None:
        self._steps.close()

    def _rounds(self) -> Generator[object, None, None]:
        parts = self._parts
        lead = self._view.lead
        while True:
            active = self._active
            made, upkeep = yield from self._compute()
            if lead.is_mine:
                yield from self._write(made, upkeep)
            saved = yield from self._in_background(self._settle, made, upkeep)
            if lead.is_mine:
                yield from parts.saver.write(saved)
            self.status = parts.reporter.status(made, self.status or lead.before)
            parts.reporter.show_round(made, self.status)
            if len(made.vacant) > len(made.rows):
                raise Outdated("most users have left, and their rows are to be freed")
            while not self._is_due(made, active):
                yield _WAITING

    def _is_due(self, made: Round, active: str | None) -> bool:
        is_stale = self._view.freshness().state != "current"
        return active != self._active or is_stale != made.sheet.stale or time.monotonic() >= self.pacer.due_at()

    def _compute(self) -> Generator[object, None, tuple[Round, Upkeep]]:
        view = self._view
        drafts = yield from view.mirror.holdings.drafts()
        holdings = view.mirror.holdings  # which may have been read again meanwhile
        self.pacer.start(time.monotonic())
        state, pair_rows = holdings.state(drafts)
        freshness = view.freshness()
        state = view.as_of.dated(state, freshness, time.time())
        arrived = view.feeds.take(holdings.progress)
        snapshot = Snapshot(holdings.layout, holdings.roster, state, arrived, freshness, time.time())
        born = view.mirror.read_at
        earlier = view.written.sentiments()

        made, flooders = yield from self._in_background(self._prepared, snapshot)
        self.pacer.computed(time.monotonic())
        self.latest = made
        self.check_models()
        view.make_room()
        self._authors.add_down_weighted(flooders)
        self._upkeep = Upkeep(view, made, pair_rows, born, earlier)
        return made, self._upkeep

    def _write(self, made: Round, upkeep: Upkeep) -> Iterator[object]:
        view = self._view
        yield from view.output.write_crowds(made)
        yield from upkeep.correct()
        if self.status is None:
            strays = yield from self._in_background(view.output.strays, made)
            rows = view.mirror.holdings.roster.rows(map(str.encode, strays))
            view.make_room()
            yield from upkeep.remove(rows)
        yield from upkeep.remove(made.vacant[view.written.born[made.vacant] > 0])

    def _in_background(self, work: Callable[..., Result], *arguments: Any) -> Generator[object, None, Result]:
        job = self._background.submit(work, *arguments)
        wait([job], _QUICK_SECONDS)
        while not job.done():
            yield _WAITING
        return job.result()

    # These two run in the background.

    def _prepared(self, snapshot: Snapshot) -> tuple[Round, Ints]:
        """The round, with all that authors and corrections will look up in it, and the rows of the down-weighted."""
        made = self._parts.rounds.compute(snapshot)
        made.sheet.stance_columns(made.rows[:0])  # which builds its index
        return made, made.rows[down_weighted(made.model, made.state)]

    def _settle(self, made: Round, upkeep: Upkeep) -> Contents:
        """A publisher that stands by can judge only its own forecasts."""
        served = upkeep.served() if self._view.lead.is_mine else made.sentiments(made.sheet.forecast.opinion)
        return self._parts.rounds.settle(made, served, paced=True)
