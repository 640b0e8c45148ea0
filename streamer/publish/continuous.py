"""Publishing what has changed. In every step authors come first, and then a little of the rounds' work."""

import time

from ..errors import Outdated
from ..runtime.worker import Worker
from ..store.freshness import Freshness
from .authors import Authors
from .course import Course
from .view import View

_POLL_SECONDS = 0.04
_SILENT_POLL_SECONDS = 0.125
_SILENT_AFTER = 2.0
_TURN_SECONDS = 0.25  # for which the lease is kept, before the status is renewed
_OVERDUE = 4.0  # times the usual cost of a round
_HANDOVER_SECONDS = 0.005  # in which another process can take the lease


class Continuous:
    def __init__(self, view: View, background: Worker) -> None:
        self.lead = view.lead
        self._view = view
        self._background = background
        self._authors = Authors(view)
        self._course = Course(view, self._authors, background)
        self._turn_ends: float | None = None
        self._heard_at = time.monotonic()

    def step(self) -> float:
        """Returns the seconds to rest."""
        started = time.monotonic()
        if self._turn_ends is None:
            self._begin_turn()
        self._hear()
        if latest := self._course.latest:
            self._authors.write(latest)
        self._view.feeds.keep_up(self._view.mirror.holdings.progress)
        is_busy = self._course.advance() or bool(self._authors and latest)
        least_rest = _HANDOVER_SECONDS if self._end_turn() else 0.0
        gap = _SILENT_POLL_SECONDS if started - self._heard_at > _SILENT_AFTER else _POLL_SECONDS
        return least_rest if is_busy else max(started + gap - time.monotonic(), least_rest)

    def close(self) -> None:
        self._course.close()
        self.lead.close()

    def _begin_turn(self) -> None:
        """A forgetting during a turn takes the lease away. One before it has changed an offset, or deleted a model."""
        self.lead.take()
        self._turn_ends = time.monotonic() + _TURN_SECONDS
        if self._view.parts.namespace.layout() != self._view.mirror.holdings.layout:
            raise Outdated("the namespace has a new layout")
        self._course.check_models()

    def _end_turn(self) -> bool:
        """The first turn lasts until there is a round for the status to describe."""
        if self._course.status is None or time.monotonic() < (self._turn_ends or 0):
            return False
        reporter = self._view.parts.reporter
        status = reporter.renewed(self._course.status, self._freshness())
        self.lead.hand_back(status)
        reporter.show_status(status)
        self._turn_ends = None
        return True

    def _freshness(self) -> Freshness:
        """Authors are still served while a round hangs, but every other record grows old."""
        settings = self._view.parts.settings
        freshness = self._view.freshness()
        seconds = self._background.busy_seconds()
        if seconds <= min(settings.stale_after + _OVERDUE * self._course.pacer.cost, settings.stuck_after):
            return freshness
        return freshness._replace(
            state="stalled", cause=f"a round of the publisher has not ended in {seconds:.0f} s; if it hangs, restart it"
        )

    def _hear(self) -> None:
        changed = self._view.mirror.catch_up()
        self._view.make_room()
        if len(changed):
            self._heard_at = time.monotonic()
            self._course.pacer.hear(len(changed), self._heard_at)
            if self.lead.is_mine:
                self._authors.add(changed)
