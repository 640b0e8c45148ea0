"""A Dask scheduler's workers, as the executor of a fit."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from slant_core.errors import InputError

from ..errors import UnavailableError

_CONNECT_SECONDS = 10
_CHECK_EVERY = 1.0
_CHECKS_WITHOUT_WORKERS = 10  # time for a nanny to start its worker again
_CONFIG = {"distributed.admin.large-graph-warning-threshold": "4GB"}  # a task's data travels with it on purpose


@contextmanager
def workers(scheduler: str | None) -> Iterator[Executor | None]:
    """The scheduler keeps each task's data, so it hands a dead worker's tasks to the others."""
    if scheduler is None:
        yield None
        return
    try:
        import dask
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs the extra: pip install ".[dask]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # what matters is raised
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler!r} is not an address such as tcp://HOST:8786: {error}") from None
    except OSError as error:
        raise UnavailableError(f"the Dask scheduler is unavailable: {error}") from None
    with dask.config.set(_CONFIG), _WatchedExecutor(client, scheduler) as executor:
        executor.start()
        try:
            yield executor
        except (CancelledError, KilledWorker, ConnectionError) as error:
            raise UnavailableError(f"Dask could not finish the fit: {type(error).__name__} {error}") from None


class _WatchedExecutor(Executor):
    """Dask's own keeps a task waiting for good if the scheduler hangs or its last worker leaves. Here it fails."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._name = f"the Dask scheduler at {address}"
        self._executor = client.get_executor(pure=False)
        self._done = threading.Event()
        self._lock = threading.Lock()
        self._pending: set[Future[Any]] = set()
        self._fault: UnavailableError | None = None

    def start(self) -> None:
        self._check(patience=0)
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        try:
            task = self._executor.submit(work, *arguments, **named)
        except Exception as error:  # a closed client raises a bare Exception in some releases
            if self._client.status == "running":
                raise
            raise UnavailableError(f"{self._name} was lost") from error
        outcome: Future[Any] = Future()
        with self._lock:
            if self._fault:
                raise self._fault
            self._pending.add(outcome)
        task.add_done_callback(lambda task: self._pass_on(task, outcome))
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Closing the client makes the scheduler drop whatever tasks are left."""
        self._done.set()
        with suppress(OSError):
            self._client.close(timeout=_CONNECT_SECONDS)

    def _pass_on(self, task: Future[Any], outcome: Future[Any]) -> None:
        with self._lock:
            if outcome not in self._pending:
                return
            self._pending.remove(outcome)
        if not outcome.set_running_or_notify_cancel():
            return
        if task.cancelled():
            outcome.set_exception(UnavailableError(f"{self._name} was lost, or dropped a task"))
        elif error := task.exception():
            outcome.set_exception(error)
        else:
            outcome.set_result(task.result())

    def _check(self, patience: int) -> None:
        """Raise unless the scheduler answers, and has a worker now or within so many further checks."""
        while not self._has_workers():
            if patience == 0 or self._done.wait(_CHECK_EVERY):
                raise UnavailableError(f"{self._name} has no workers")
            patience -= 1

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads(callback_timeout=3 * _CONNECT_SECONDS))
        except Exception as error:  # what a client raises while it closes differs from moment to moment
            raise UnavailableError(f"{self._name} does not answer") from error

    def _watch(self) -> None:
        try:
            while not self._done.wait(_CHECK_EVERY):
                self._check(_CHECKS_WITHOUT_WORKERS)
        except UnavailableError as fault:
            with self._lock:
                self._fault = fault
                abandoned = self._pending
                self._pending = set()
            for outcome in abandoned:
                if outcome.set_running_or_notify_cancel():
                    outcome.set_exception(fault)
