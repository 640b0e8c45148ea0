"""A limit on the threads that use one client's connections at once."""

import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from redis.exceptions import MaxConnectionsError

_WAIT_SECONDS = 20.0


class Turns:
    """A thread that has a turn never waits for another.

    A cluster's pipeline holds one node's connection while it gets the next, so a limit for each node would deadlock.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._reset()

    @contextmanager
    def turn(self) -> Iterator[None]:
        if self._process != os.getpid():  # the parent's other threads will never end their turns here
            self._reset()
        thread = threading.get_ident()
        depths, vacancies = self._depths, self._vacancies
        if not depths[thread]:
            self._wait()
        depths[thread] += 1
        try:
            yield
        finally:
            depths[thread] -= 1
            if not depths[thread]:
                del depths[thread]
                vacancies.release()

    def _reset(self) -> None:
        self._vacancies = threading.Semaphore(self._threads)
        self._queue = threading.Lock()
        self._depths: Counter[int] = Counter()
        self._process = os.getpid()

    def _wait(self) -> None:
        deadline = time.monotonic() + _WAIT_SECONDS
        # Without the queue, a busy thread would take back the turn that it has just ended, and others would starve.
        with self._queue:
            if not self._vacancies.acquire(timeout=max(deadline - time.monotonic(), 0)):
                raise MaxConnectionsError(
                    f"all {self._threads} connections stayed busy for {_WAIT_SECONDS:g} s; "
                    "?max_connections=N in the URL allows more"
                )
