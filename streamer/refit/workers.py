"""A Dask scheduler's workers, as the executor of a fit."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from slant_core.errors import InputError

from ..errors import UnavailableError

_CONNECT_SECONDS = 10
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
    with client, dask.config.set(_CONFIG):
        if not client.nthreads():
            raise UnavailableError(f"the Dask scheduler at {scheduler} has no workers")
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, ConnectionError) as error:
            raise UnavailableError(f"Dask could not finish the fit: {type(error).__name__} {error}") from None
