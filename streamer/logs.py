"""Logs: one line each, on standard error."""

import logging
import sys
import time
import warnings


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar replaces the stream while it is shown.
        sys.stderr.write(self.format(record) + "\n")
        sys.stderr.flush()


def configure_logging(level: int) -> None:
    """Services log from INFO, with times; other commands show bare warnings."""
    formatter = logging.Formatter(
        "%(asctime)s %(levelname)s %(module)s: %(message)s" if level < logging.WARNING else "warning: %(message)s",
        "%Y-%m-%dT%H:%M:%SZ",
    )
    formatter.converter = time.gmtime
    handler = _Handler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=level, handlers=[handler], force=True)
    warnings.showwarning = lambda message, *_, **__: logging.getLogger(__package__).warning("%s", message)


def log_level() -> int:
    return logging.getLogger().level
