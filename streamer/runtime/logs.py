"""Logs: one line each, on standard error, as text or as JSON."""

import json
import logging
import sys
import threading
import time
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime

_PACKAGE = "streamer"
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar replaces the stream while it is shown.
        sys.stderr.write(self.format(record) + "\n")
        sys.stderr.flush()


class _Json(logging.Formatter):
    """The context is on every line, and whatever a call passes as `extra` becomes further fields."""

    def __init__(self, context: Mapping[str, str]) -> None:
        super().__init__()
        self.context = context

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            **self.context,
            "message": record.getMessage(),
        } | {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)


def configure_logging(level: int, form: str = "text", **context: str) -> None:
    """Services log from INFO, with times; other commands show bare warnings. Only JSON shows the context."""
    text = logging.Formatter(
        "%(asctime)s %(levelname)s %(module)s: %(message)s" if level < logging.WARNING else "warning: %(message)s",
        "%Y-%m-%dT%H:%M:%SZ",
    )
    text.converter = time.gmtime
    handler = _LogHandler()
    log = logging.getLogger(_PACKAGE)
    handler.setFormatter(_Json(context) if form == "json" else text)
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger(_PACKAGE).setLevel(level)  # libraries would log each request
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    if form == "json":
        sys.excepthook = lambda *fault: log.critical("crashed", exc_info=fault)
        threading.excepthook = lambda fault: log.critical("a thread crashed", exc_info=fault.exc_value)


def logging_setup() -> tuple[int, str, Mapping[str, str]]:
    """What a child process passes to `configure_logging`, to log like this one."""
    level = logging.getLogger(_PACKAGE).getEffectiveLevel()
    for handler in logging.root.handlers:
        if isinstance(handler.formatter, _Json):
            return level, "json", handler.formatter.context
    return level, "text", {}


def report_error(message: str) -> None:
    """The last line of a process that fails."""
    if logging_setup()[1] == "json":
        logging.getLogger(_PACKAGE).critical("%s", message)
    else:
        print(f"error: {message}", file=sys.stderr)
