"""Whether a role is alive, which is about its work loop, and ready, which is about Kafka and Redis."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from ..clock import SYSTEM_CLOCK, Clock
from ..config.role import RoleSettings
from ..config.stream import ReadingSettings
from ..errors import REDIS_FAULTS
from ..store.connection import greet_primaries
from ..store.namespace import Namespace
from .worker import Worker

_PROBE_EVERY = 1.0
_SILENT_AFTER = 6.0


class HealthReport(NamedTuple):
    """Why a role is not alive, and why it is not ready; None where it is."""

    dead: str | None
    unready: str | None


class Health:
    """A role that waits for an outage to end is alive: a restart would not help it."""

    def __init__(
        self,
        settings: RoleSettings,
        kafka: ReadingSettings | None = None,
        worker: Worker | None = None,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._kafka = kafka
        self._worker = worker
        self._beat_at = self._clock.monotonic()
        self._waiting: str | None = None
        self._retrying: str | None = None
        self._answers: dict[str, tuple[float, str | None]] = {}

    def beat(self, waiting: str | None = None) -> None:
        """The work loop has come round, perhaps only to find that it must wait."""
        self._beat_at = self._clock.monotonic()
        self._waiting = waiting

    def retrying(self, fault: str | None) -> None:
        """A step has failed or, with None, succeeded at last. The beats of the attempts between clear nothing."""
        self._retrying = fault

    def report(self) -> HealthReport:
        now = self._clock.monotonic()
        idle = max(now - self._beat_at, self._worker.busy_seconds() if self._worker else 0)
        dead = f"the work loop has not moved for {idle:.0f} s" if idle > self._settings.stuck_after else None
        faults = [
            fault or (f"{name} does not answer" if now - at > _SILENT_AFTER else None)
            for name, (at, fault) in list(self._answers.items())
        ]
        reasons = filter(None, (dead, *faults, self._retrying, self._waiting))
        return HealthReport(dead, next(reasons, None))

    @contextmanager
    def probing(self) -> Iterator[None]:
        """Ask Kafka and Redis on threads of their own: a long fit or a hung call would notice nothing."""
        settings = self._settings
        done = threading.Event()
        namespace = Namespace(settings.redis, settings.namespace)
        probes: dict[str, Callable[[], object]] = {"Redis": partial(_ask_redis, namespace)}
        if self._kafka:
            from ..kafka.topics import Topic  # here, so that a publisher loads no Kafka client

            probes["Kafka"] = Topic(self._kafka).look
        threads = [threading.Thread(target=self._probe, args=(*each, done), daemon=True) for each in probes.items()]
        self._answers = {name: (self._clock.monotonic(), f"{name} has not answered yet") for name in probes}
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join(_PROBE_EVERY)  # one that hangs must not hold up the exit

    def _probe(self, name: str, probe: Callable[[], object], done: threading.Event) -> None:
        while not done.is_set():
            try:
                probe()
                fault = None
            except Exception as error:  # if this thread ended, the role would never be ready again
                fault = describe_fault(error)
            self._answers[name] = (self._clock.monotonic(), fault)
            done.wait(_PROBE_EVERY)


def _ask_redis(namespace: Namespace) -> None:
    namespace.layout()
    if namespace.clustered:
        greet_primaries(namespace.redis)


def describe_fault(error: Exception) -> str:
    return f"Redis: {error}" if isinstance(error, REDIS_FAULTS) else str(error) or repr(error)
