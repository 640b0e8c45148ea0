"""A topic that follows a store: its last record for each key is the stored value, or a tombstone.

Only keys are queued, and each value is read just before it is sent. So an outage costs little memory, and nothing that
was erased meanwhile goes out after it.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from confluent_kafka import KafkaException

from ..config.servers import BrokerSettings
from ..errors import REDIS_FAULTS, ServiceError, Stopped, UnavailableError
from .clients import describe
from .compacted_topic import CompactedTopic

log = logging.getLogger(__name__)

Read = Callable[[Sequence[str]], Mapping[str, bytes | None]]

_KEYS_AT_ONCE = 5000
_TICK_SECONDS = 0.02
_RETRY_SECONDS = 1.0
_READ_BACK_EVERY = 5.0
_LOG_EVERY = 30.0
_CLOSE_SECONDS = 4.0


class Changelog:
    """It works on a thread of its own, and retries until it is closed. Only `flush` and `close` ever wait.

    `read` gives the values of some keys, on that thread. None stands for a tombstone, and a key that it leaves out is
    left alone. A value that the topic has already is not sent again, even after a restart.
    """

    def __init__(self, settings: BrokerSettings, topic: str, source: str, read: Read) -> None:
        self._name = topic
        self._read = read
        self._closed = threading.Event()
        self._topic = CompactedTopic(settings, topic, source, self._closed)
        self._change = threading.Condition()
        self._queued: dict[str, None] = {}  # a set that keeps its order
        self._taken: list[str] = []
        self._checks_all = False
        self._is_working = False
        self._fault: str | None = None
        self._read_back_at = self._logged_at = -float("inf")
        self._thread = threading.Thread(target=self._work, name=f"topic {topic}", daemon=True)
        self._thread.start()

    def changed(self, keys: Iterable[str]) -> None:
        with self._change:
            self._queued.update(dict.fromkeys(keys))

    def check_all(self) -> None:
        """Compare every key that the topic has with the store."""
        self._checks_all = True

    def backlog(self) -> int:
        return len(self._queued) + len(self._taken)

    def flush(self, timeout: float | None = None) -> None:
        """Wait until the topic has everything. The first fault ends the wait."""
        with self._change:
            self._change.wait_for(lambda: self._fault or not self._has_work(), timeout)
            if self._has_work():
                cause = self._fault or "there was no time left"
                raise UnavailableError(f"topic {self._name!r} lacks the latest records: {cause}")

    def close(self) -> None:
        try:
            self.flush(_CLOSE_SECONDS)
        except UnavailableError as error:
            log.warning("%s; the next publisher will send them", error)
        self._closed.set()
        self._thread.join(_CLOSE_SECONDS)

    def _has_work(self) -> bool:
        return self._is_working or self._checks_all or bool(self.backlog())

    def _work(self) -> None:
        while not self._closed.wait(_RETRY_SECONDS if self._fault else _TICK_SECONDS):
            if self._has_work():
                self._is_working = True
                fault = self._attempt()
                with self._change:
                    self._report(fault)
                    self._is_working = False
                    self._change.notify_all()
        self._topic.close()

    def _attempt(self) -> str | None:
        """Returns the fault, if any."""
        try:
            self._read_back()
            self._send_queued()
        except Stopped:
            pass
        except KafkaException as error:
            return describe(error)
        except (*REDIS_FAULTS, ServiceError) as error:
            return str(error)
        except Exception as error:  # if this thread ended, the topic would fall behind without a word
            log.exception("the writer of topic %r failed", self._name)
            return repr(error)
        return None

    def _read_back(self) -> None:
        """An earlier publisher's records may be out of date, and so may one that arrived after it was given up."""
        if self._checks_all or self._fault or time.monotonic() > self._read_back_at + _READ_BACK_EVERY:
            for keys in self._topic.read_back():
                self.changed(keys)
            self._read_back_at = time.monotonic()
        if self._checks_all:
            self._checks_all = False
            self.changed(self._topic.keys())

    def _send_queued(self) -> None:
        if not self._taken:
            with self._change:
                self._taken, self._queued = list(reversed(self._queued)), {}
        while self._taken:
            self._topic.write(self._read(self._taken[-_KEYS_AT_ONCE:]))
            del self._taken[-_KEYS_AT_ONCE:]

    def _report(self, fault: str | None) -> None:
        if fault and time.monotonic() > self._logged_at + _LOG_EVERY:
            log.warning("records wait for topic %r, and publishing goes on: %s", self._name, fault)
            self._logged_at = time.monotonic()
        if self._fault and not fault:
            log.info("topic %r takes records again", self._name)
        self._fault = fault
