"""The publish role: from the state and the active model to a record per user."""

import logging
import sys
import threading
from contextlib import ExitStack, closing

from slant_core.numerics.threads import single_threaded_blas

from ..config.publish import PublishSettings
from ..errors import Outdated
from ..runtime.health import Health
from ..runtime.loop import collector_paused
from ..runtime.worker import Worker
from ..schema import Status
from .continuous import Continuous
from .lead import Lead
from .page.server import serve_page
from .parts import Parts
from .view import View
from .whole import WholeRounds

log = logging.getLogger(__name__)

_PAUSE_AFTER_OUTDATED = 0.05
# Serving an author gives up the interpreter's lock hundreds of times, and a round would keep it for 5 ms each time.
_SWITCH_SECONDS = 0.0002


class Publisher:
    def __init__(self, settings: PublishSettings, stop: threading.Event) -> None:
        self._parts = parts = Parts(settings, stop)
        self.metrics = parts.metrics
        self.watcher = parts.watcher
        self._whole = WholeRounds(parts)
        self._continuous: Continuous | None = None
        self._spent_status: bytes | None = None
        self._resources = ExitStack()
        self._resources.callback(parts.namespace.close)
        self._resources.enter_context(single_threaded_blas())
        self._resources.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._background = self._resources.enter_context(closing(Worker("round")))
        self.health = Health(settings, worker=self._background)
        if settings.page_address:
            self._resources.enter_context(serve_page(parts.reporter.history, settings))

    @collector_paused()
    def step(self) -> float:
        if every := self._parts.settings.publish_every:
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
        lead = Lead(self._parts, self._spent_status)
        log.info("writing every record" if lead.is_mine else "standing by, since another publisher is writing")
        self._continuous = Continuous(View(self._parts, lead), self._background)
        return self._continuous

    def _end(self) -> None:
        if continuous := self._continuous:
            self._continuous = None
            self._spent_status = continuous.lead.spent
            continuous.close()
