"""What the roles share: one testable step, repeated until a signal, and retried through outages."""

import gc
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Protocol, TypeVar

from redis.exceptions import AuthenticationError, NoPermissionError

from ..clock import SYSTEM_CLOCK, Clock
from ..errors import REDIS_FAULTS, Stopped, UnavailableError
from .health import Health, describe_fault
from .metrics import RoleMetrics
from .shutdown import closing_in_time
from .shutdown import stop_on_signals as stop_on_signals

log = logging.getLogger(__name__)
Result = TypeVar("Result")

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
_LOG_EVERY = 30.0
_BEAT_EVERY = 0.25

_one_off = ContextVar("one_off", default=False)  # a role's own calls of `patiently` must know it too


class Role(Protocol):
    @property
    def metrics(self) -> RoleMetrics: ...

    @property
    def health(self) -> Health: ...

    def step(self) -> float:
        """Do one unit of work, and return the seconds to rest before the next."""

    def close(self) -> None: ...


def run(role: Role, stop: threading.Event, clock: Clock = SYSTEM_CLOCK) -> None:
    """Step until asked to stop."""
    with closing_in_time(role.close), role.health.probing(), suppress(Stopped):
        while not stop.is_set():
            due = clock.monotonic() + patiently(role.step, stop, role, clock)
            while (left := due - clock.monotonic()) > 0 and not clock.wait(stop, min(left, _BEAT_EVERY)):
                role.health.beat()


def run_until(role: Role, stop: threading.Event, start: Callable[[], None], finished: Callable[[], bool]) -> None:
    """Step until the work is finished. What `start` finds missing is an error, not a wait, as is a missing right."""
    before = _one_off.set(True)
    try:
        with closing_in_time(role.close):
            start()
            while not patiently(finished, stop, role):
                if stop.is_set():
                    raise Stopped
                patiently(role.step, stop, role)
    finally:
        _one_off.reset(before)


def patiently(attempt: Callable[[], Result], stop: threading.Event, role: Role, clock: Clock = SYSTEM_CLOCK) -> Result:
    """Repeat until Kafka and Redis let it succeed."""
    pause = _FIRST_PAUSE
    logged_at = None
    while True:
        try:
            result = attempt()
            break
        except (*REDIS_FAULTS, UnavailableError) as error:
            if isinstance(error, AuthenticationError) or (_one_off.get() and _lacks_a_right(error)):
                raise
            role.metrics.retries.inc()
            role.health.beat()
            role.health.retrying(describe_fault(error))
            if logged_at is None or clock.monotonic() - logged_at > _LOG_EVERY:
                log.warning("waiting: %s", describe_fault(error))
                logged_at = clock.monotonic()
        if clock.wait(stop, pause):
            raise Stopped
        pause = min(2 * pause, _LONGEST_PAUSE)
    role.health.beat()
    if logged_at is not None:
        role.health.retrying(None)
        log.info("working again")
    return result


def _lacks_a_right(error: Exception) -> bool:
    # Inside a script it is a plain error, which Redis 7.0 words differently from later versions.
    in_script = ("ACL failure in script", "The user executing the script can't")
    return isinstance(error, NoPermissionError) or any(words in str(error) for words in in_script)


@contextmanager
def collector_paused() -> Iterator[None]:
    """A step makes many short-lived objects and no cycles; looking for cycles among them only costs time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
