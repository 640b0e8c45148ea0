"""The log of Kafka's clients. While a broker is away, each of them complains several times a second."""

import logging
import threading

_FIRST_PERIOD = 5.0
_LONGEST_PERIOD = 60.0


class _Throttle(logging.Filter):
    """A complaint is logged at once. Those that follow it are counted, in one line for each period. Periods grow."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._quiet = False
        self._count = 0
        self._last: logging.LogRecord | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or hasattr(record, "repeats"):
            return True
        with self._lock:
            if self._quiet:
                self._count += 1
                self._last = record
                return False
            self._begin_period(_FIRST_PERIOD)
            return True

    def _begin_period(self, seconds: float) -> None:
        self._quiet = True
        self._count = 0
        self._last = None
        timer = threading.Timer(seconds, self._end_period, [seconds])
        timer.daemon = True
        timer.start()

    def _end_period(self, seconds: float) -> None:
        with self._lock:
            self._quiet = False
            if (last := self._last) is None:
                return
            count = self._count
            self._begin_period(min(2 * seconds, _LONGEST_PERIOD))
        text = "%d more complaints from Kafka's client in %g s; the last: %s"
        client_log.log(last.levelno, text, count, seconds, last.getMessage(), extra={"repeats": count})


client_log = logging.getLogger("librdkafka")
client_log.addFilter(_Throttle())
