"""Publishing what has changed. In every step authors come first, and then a little of the rounds' work."""

from ..errors import Outdated
from ..runtime.worker import Worker
from ..store.state.freshness import Freshness
from .authors import Authors
from .scheduler import Scheduler
from .term import Term

_POLL_SECONDS = 0.04
_SILENT_POLL_SECONDS = 0.125
_SILENT_AFTER = 2.0
_TURN_SECONDS = 0.25  # for which the lease is kept, before the status is renewed
_OVERDUE = 4.0  # times the usual cost of a round
_HANDOVER_SECONDS = 0.005  # in which another process can take the lease


class Continuous:
    def __init__(self, term: Term, background: Worker) -> None:
        self.leader_lease = term.leader_lease
        self._term = term
        self._clock = term.clock
        self._background = background
        self._authors = Authors(term)
        self._scheduler = Scheduler(term, self._authors, background)
        self._turn_ends: float | None = None
        self._changed_at = self._clock.monotonic()

    def step(self) -> float:
        """Returns the seconds to rest."""
        started = self._clock.monotonic()
        if self._turn_ends is None:
            self._begin_turn()
        self._catch_up()
        if latest := self._scheduler.latest:
            self._authors.write(latest)
        self._term.feeds.keep_up(self._term.replica.tables.progress)
        is_busy = self._scheduler.advance() or bool(self._authors and latest)
        least_rest = _HANDOVER_SECONDS if self._end_turn() else 0.0
        gap = _SILENT_POLL_SECONDS if started - self._changed_at > _SILENT_AFTER else _POLL_SECONDS
        return least_rest if is_busy else max(started + gap - self._clock.monotonic(), least_rest)

    def close(self) -> None:
        self._scheduler.close()
        self.leader_lease.close()

    def _begin_turn(self) -> None:
        """A forgetting during a turn takes the lease away. One before it has changed an offset, or deleted a model."""
        self.leader_lease.take()
        self._turn_ends = self._clock.monotonic() + _TURN_SECONDS
        if self._term.components.namespace.layout() != self._term.replica.tables.layout:
            raise Outdated("the namespace has a new layout")
        self._scheduler.check_models()

    def _end_turn(self) -> bool:
        """The first turn lasts until there is a round for the status to describe."""
        if self._scheduler.status is None or self._clock.monotonic() < (self._turn_ends or 0):
            return False
        reporter = self._term.components.reporter
        status = reporter.renewed(self._scheduler.status, self._freshness())
        self.leader_lease.hand_back(status)
        reporter.show_status(status)
        self._turn_ends = None
        return True

    def _freshness(self) -> Freshness:
        """Authors are still served while a round hangs, but every other record grows old."""
        settings = self._term.components.settings
        freshness = self._term.freshness()
        seconds = self._background.busy_seconds()
        if seconds <= min(settings.stale_after + _OVERDUE * self._scheduler.pacer.cost, settings.stuck_after):
            return freshness
        return freshness._replace(
            state="stalled", cause=f"a round of the publisher has not ended in {seconds:.0f} s; if it hangs, restart it"
        )

    def _catch_up(self) -> None:
        changed = self._term.replica.catch_up()
        self._term.make_room()
        if len(changed):
            self._changed_at = self._clock.monotonic()
            self._scheduler.pacer.note_authors(len(changed), self._changed_at)
            if self.leader_lease.is_mine:
                self._authors.add(changed)
