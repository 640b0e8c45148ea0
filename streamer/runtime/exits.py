"""Every expected fault ends as one clear message and an exit code."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from slant_core.errors import InputError

from ..errors import REDIS_FAULTS, ServiceError, Stopped
from .logs import report_error

FAULT_CODE = 1
USAGE_CODE = 2
_BAD_PATHS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


@contextmanager
def exit_codes(fault: int = FAULT_CODE) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _fail(str(error), USAGE_CODE)
    except _BAD_PATHS as error:
        _fail(f"{error.filename}: {error.strerror}", USAGE_CODE)
    except BrokenPipeError:
        # The reader has seen enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(fault) from None
    except REDIS_FAULTS as error:
        _fail(f"Redis: {error}", fault)
    except (ServiceError, OSError) as error:
        _fail(str(error), fault)
    except Stopped:
        _fail("stopped before the work was done", fault)


def _fail(message: str, code: int) -> NoReturn:
    report_error(message)
    raise SystemExit(code)
