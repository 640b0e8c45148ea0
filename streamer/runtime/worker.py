"""A thread for work that must not hold up a role's loop."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ..clock import SYSTEM_CLOCK, Clock

Result = TypeVar("Result")


class Worker:
    """It does one job at a time, and can tell another thread how long that has taken."""

    def __init__(self, name: str, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._thread = ThreadPoolExecutor(1, name)
        self._busy_since: float | None = None

    def submit(self, job: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._thread.submit(self._timed, job, arguments)

    def busy_seconds(self) -> float:
        since = self._busy_since
        return 0.0 if since is None else self._clock.monotonic() - since

    def close(self) -> None:
        self._thread.shutdown()

    def _timed(self, job: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        self._busy_since = self._clock.monotonic()
        try:
            return job(*arguments)
        finally:
            self._busy_since = None
