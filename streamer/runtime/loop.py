"""What the roles share: one testable step, repeated until a signal, and retried through outages."""

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Protocol, TypeVar

from redis import AuthenticationError

from ..errors import REDIS_FAULTS, Stopped, UnavailableError
from .health import Health, describe_fault
from .metrics import RoleMetrics

log = logging.getLogger(__name__)
Result = TypeVar("Result")

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
_LOG_EVERY = 30.0
_BEAT_EVERY = 0.25


class Role(Protocol):
    @property
    def metrics(self) -> RoleMetrics: ...

    @property
    def health(self) -> Health: ...

    def step(self) -> float:
        """Do one unit of work, and return the seconds to rest before the next."""

    def close(self) -> None: ...


def run(role: Role, stop: threading.Event) -> None:
    """Step until asked to stop."""
    with closing(role), role.health.probing(), suppress(Stopped):
        while not stop.is_set():
            due = time.monotonic() + patiently(role.step, stop, role)
            while (left := due - time.monotonic()) > 0 and not stop.wait(min(left, _BEAT_EVERY)):
                role.health.beat()


def run_until(role: Role, stop: threading.Event, start: Callable[[], None], finished: Callable[[], bool]) -> None:
    """Step until the work is finished. What `start` finds missing is an error, not a wait."""
    with closing(role):
        start()
        while not patiently(finished, stop, role):
            if stop.is_set():
                raise Stopped
            patiently(role.step, stop, role)


def patiently(attempt: Callable[[], Result], stop: threading.Event, role: Role) -> Result:
    """Repeat until Kafka and Redis let it succeed."""
    pause = _FIRST_PAUSE
    logged_at = None
    while True:
        try:
            result = attempt()
            break
        except AuthenticationError:
            raise
        except (*REDIS_FAULTS, UnavailableError) as error:
            role.metrics.retries.inc()
            role.health.beat(waiting=describe_fault(error))
            if logged_at is None or time.monotonic() - logged_at > _LOG_EVERY:
                log.warning("waiting: %s", describe_fault(error))
                logged_at = time.monotonic()
        if stop.wait(pause):
            raise Stopped
        pause = min(2 * pause, _LONGEST_PAUSE)
    role.health.beat()
    if logged_at is not None:
        log.info("working again")
    return result


@contextmanager
def collector_paused() -> Iterator[None]:
    """A step makes many short-lived objects and no cycles; looking for cycles among them only costs time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM or SIGINT sets."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # A handler can interrupt the main thread while it holds the event's lock, so another thread sets it.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
