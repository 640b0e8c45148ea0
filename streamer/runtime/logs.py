"""Logs: one line each, on standard error, as text or as JSON."""

import json
import logging
import sys
import time
import warnings
from datetime import UTC, datetime

_PACKAGE = "streamer"
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar replaces the stream while it is shown.
        sys.stderr.write(self.format(record) + "\n")
        sys.stderr.flush()


class _Json(logging.Formatter):
    """Whatever a call passes as `extra` becomes fields."""

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": record.getMessage(),
        } | {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)


def configure_logging(level: int, form: str = "text") -> None:
    """Services log from INFO, with times; other commands show bare warnings."""
    text = logging.Formatter(
        "%(asctime)s %(levelname)s %(module)s: %(message)s" if level < logging.WARNING else "warning: %(message)s",
        "%Y-%m-%dT%H:%M:%SZ",
    )
    text.converter = time.gmtime
    handler = _Handler()
    log = logging.getLogger(_PACKAGE)
    handler.setFormatter(_Json() if form == "json" else text)
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger(_PACKAGE).setLevel(level)  # libraries would log each request
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    if form == "json":
        sys.excepthook = lambda *fault: log.critical("crashed", exc_info=fault)


def logging_setup() -> tuple[int, str]:
    """What a child process passes to `configure_logging`, to log like this one."""
    as_json = any(isinstance(handler.formatter, _Json) for handler in logging.root.handlers)
    return logging.getLogger(_PACKAGE).getEffectiveLevel(), "json" if as_json else "text"


def report_error(message: str) -> None:
    """The last line of a process that fails."""
    if logging_setup()[1] == "json":
        logging.getLogger(_PACKAGE).critical("%s", message)
    else:
        print(f"error: {message}", file=sys.stderr)
