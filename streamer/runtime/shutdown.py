"""Stopping on a signal, within a deadline. A Kafka client that has lost its brokers can block for good."""

import logging
import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import NoReturn

from .exits import FAULT_CODE
from .logs import report_error

log = logging.getLogger(__name__)

_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_CLOSE_SECONDS = 10
_DEADLINE_SECONDS = 25  # Kubernetes kills after 30
_ECHO_SECONDS = 1  # a wrapper such as `timeout` can deliver one signal twice


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM or SIGINT sets. A second signal, or the deadline, then ends the process."""
    stop = threading.Event()
    _watched_stops().append(stop)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)
    return stop


@contextmanager
def closing_in_time(close: Callable[[], None]) -> Iterator[None]:
    """Call `close` after the block, and leave it behind if it hangs. Nothing that is stored depends on it."""
    try:
        yield
    finally:
        closed: Future[None] = Future()
        threading.Thread(target=_settle, args=(closed, close), daemon=True).start()
        if wait([closed], _CLOSE_SECONDS).done:
            closed.result()
        else:
            log.warning("the connections did not close within %d s; leaving them", _CLOSE_SECONDS)


def _settle(outcome: Future[None], work: Callable[[], None]) -> None:
    try:
        work()
        outcome.set_result(None)
    except BaseException as error:
        outcome.set_exception(error)


@cache
def _watched_stops() -> list[threading.Event]:
    """Python's handlers wait while the main thread is inside C. The signal's number reaches this pipe at once."""
    stops: list[threading.Event] = []
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    if threading.current_thread() is threading.main_thread():
        signal.set_wakeup_fd(writer)
    threading.Thread(target=_watch, args=(reader, stops), daemon=True).start()
    return stops


def _watch(pipe: int, stops: list[threading.Event]) -> NoReturn:
    while os.read(pipe, 1)[0] not in _SIGNALS:
        pass
    for stop in stops:
        stop.set()
    signal.alarm(_DEADLINE_SECONDS + 2)  # it ends the process even where this thread can no longer run
    asked_at = time.monotonic()
    while select.select([pipe], [], [], max(asked_at + _DEADLINE_SECONDS - time.monotonic(), 0))[0]:
        if os.read(pipe, 1)[0] in _SIGNALS and time.monotonic() > asked_at + _ECHO_SECONDS:
            _exit("stopped at once by a second signal")
    _exit(f"still busy {_DEADLINE_SECONDS} s after the signal to stop; ending without cleaning up")


def _exit(reason: str) -> NoReturn:
    try:
        report_error(reason)
    finally:
        os._exit(FAULT_CODE)
