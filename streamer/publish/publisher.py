"""The publish role: from the state and the active model to a record per user."""

import logging
import sys
import threading
from contextlib import ExitStack, closing

from slant_core.numerics.threads import single_threaded_blas

from ..clock import SYSTEM_CLOCK, Clock
from ..config.publish import PublishSettings
from ..errors import Outdated
from ..runtime.health import Health
from ..runtime.loop import collector_paused
from ..runtime.worker import Worker
from ..schema import Status
from .components import Components
from .continuous import Continuous
from .leader_lease import LeaderLease
from .term import Term
from .whole_rounds import WholeRounds

log = logging.getLogger(__name__)

_PAUSE_AFTER_OUTDATED = 0.05
# Serving an author gives up the interpreter's lock hundreds of times, and a round would keep it for 5 ms each time.
_SWITCH_SECONDS = 0.0002


class Publisher:
    def __init__(self, settings: PublishSettings, stop: threading.Event, clock: Clock = SYSTEM_CLOCK) -> None:
        self._components = components = Components(settings, stop, clock)
        self.metrics = components.metrics
        self.watcher = components.watcher
        self.topics = components.topics
        self._whole = WholeRounds(components)
        self._continuous: Continuous | None = None
        self._spent_status: bytes | None = None
        self._resources = ExitStack()
        self._resources.callback(components.namespace.close)
        self._resources.callback(components.topics.close)
        self._resources.enter_context(single_threaded_blas())
        self._resources.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._background = self._resources.enter_context(closing(Worker("round", clock)))
        self.health = Health(settings, worker=self._background, clock=clock)
        if settings.page_address:
            from ..serve.server import serve_page  # here, so that other publishers load no web server

            self._resources.enter_context(serve_page(settings, settings.page_address))

    @collector_paused()
    def step(self) -> float:
        if every := self._components.settings.publish_every:
            return max(every - self.publish(paced=True).round_seconds, 0)
        try:
            return (self._continuous or self._begin()).step()
        except Outdated as reason:
            log.info("starting over: %s", reason)
            self._end()
            return _PAUSE_AFTER_OUTDATED
        except BaseException:
            self._end()  # a write may be lost, or Redis may come back with less than it had
            raise

    def publish(self, paced: bool = False) -> Status:
        """One whole round. With `paced`, what is learnt is stored only now and then."""
        return self._whole.publish(paced)

    def close(self) -> None:
        self._end()
        self._resources.close()

    def _begin(self) -> Continuous:
        leader_lease = LeaderLease(self._components, self._spent_status)
        log.info("writing every record" if leader_lease.is_mine else "standing by, since another publisher is writing")
        self._continuous = Continuous(Term(self._components, leader_lease), self._background)
        return self._continuous

    def _end(self) -> None:
        if continuous := self._continuous:
            self._continuous = None
            self._spent_status = continuous.leader_lease.spent
            continuous.close()
