"""The refit role: archive what is new, fit the recent window, and activate the result."""

import ctypes
import logging
import threading
import time
import warnings
from contextlib import suppress

import pyarrow as pa

from slant_core import Follows, InputError, Messages, Model, fit
from slant_core.arrays import Progress, silent

from ..errors import ServiceError, Stopped
from ..files.follows import read_follows
from ..metrics import RefitMetrics
from ..settings import Settings
from ..store.models import ModelStore, check_servable
from ..store.namespace import Namespace
from .archiver import Archiver

log = logging.getLogger(__name__)

_FEWEST_MESSAGES, _AMPLE_MESSAGES = 10, 100_000
_USUAL_WINDOW, _LONGEST_WINDOW = 30 * 86400.0, 20 * 365 * 86400.0
_RETRY_WITHOUT_MODEL = 10.0
_CHECK_EVERY = 2.0


class TooEarlyError(InputError):
    """There is not yet enough to fit."""


class RefusedError(ServiceError):
    """The fitted model was stored, but is not fit to serve."""


class Refitter:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        self.metrics = RefitMetrics()
        self.archived = 0
        self._compiled = self._succeeded = False
        self._due = 0.0
        self._settings, self._stop = settings, stop
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._models, self._archiver = ModelStore(self._namespace), Archiver(settings, stop)
        if settings.follows and not settings.follows.exists():
            raise InputError(f"cannot read {settings.follows}: there is no such file")

    def step(self) -> float:
        """A fit that fails leaves the active model in place, and is tried again next time."""
        if not self._compiled:
            compile_fit(self._settings, self._check_stop)
            self._compiled = True
        started, bank = time.monotonic(), self._bank()
        # A model that Redis lost, or that a rebuild outdated, is replaced without waiting for the schedule.
        if started >= self._due or (self._succeeded and not self._models.has_servable(bank)):
            self.archive()
            self._due = started + self._attempt(bank)
            _return_memory()
        return min(max(self._due - time.monotonic(), 0), _CHECK_EVERY)

    def refit(self) -> Model:
        """One round, raising if it activates no model."""
        bank = self._bank()
        self.archive()
        return self._fit(bank)

    def archive(self) -> None:
        added = self._archiver.catch_up().added
        self.archived += added
        self.metrics.archived.inc(added)

    def close(self) -> None:
        self._namespace.redis.close()

    def _bank(self) -> tuple[float, ...]:
        settings = self._settings
        bank = self._namespace.bank(settings.half_lives)
        check_servable([life for life in (settings.opinion_half_life, settings.rate_half_life) if life], bank)
        return bank

    def _attempt(self, bank: tuple[float, ...]) -> float:
        """Fit, and return how long after this attempt the next is due."""
        succeeded, pause = False, self._settings.refit_every
        try:
            self._fit(bank)
            succeeded = True
        except TooEarlyError as reason:
            log.info("%s", reason)
            pause = min(pause, _RETRY_WITHOUT_MODEL)
        except RefusedError as reason:
            log.warning("%s", reason)
        except InputError as error:
            self.metrics.failed.inc()
            log.error("the refit failed: %s", error)
        self._succeeded = succeeded
        return pause

    def _fit(self, bank: tuple[float, ...]) -> Model:
        settings, turn = self._settings, self._models.next_turn()
        with self.metrics.duration.time():
            messages = self._recent()
            if len(messages) < _FEWEST_MESSAGES or messages.time[0] == messages.time[-1]:
                raise TooEarlyError(
                    f"a refit needs {_FEWEST_MESSAGES} messages, not all at one time; the window holds {len(messages)}"
                )
            follows = read_follows(settings.follows, settings) if settings.follows else None
            model = fit(messages, follows, half_lives=bank, progress=self._check_stop, **settings.fit_options)
        self._models.save(model)
        stable = model.info["stable"]
        activated = stable and self._models.activate(model.version, bank, turn)
        self._models.prune(settings.keep_models)
        if not activated:
            self.metrics.refused.inc()
            reason = "older than the active one" if stable else "unstable"
            raise RefusedError(f"model {model.version} is {reason}, so it was stored but not activated")
        self.metrics.activated.inc()
        self.metrics.finished.set_to_current_time()
        log.info("activated model %s: %d users, %d messages", model.version, len(model.users), len(messages))
        return model

    def _recent(self) -> Messages:
        """Unless a window is given, a quiet topic reaches further back for enough to learn from."""
        archive, window = self._archiver.archive, self._settings.window or _USUAL_WINDOW
        messages = archive.recent(window)
        if self._settings.window or len(messages) >= _AMPLE_MESSAGES:
            return messages
        while len(messages) < _AMPLE_MESSAGES and window < _LONGEST_WINDOW:
            messages = archive.recent(window := 4 * window)
        return messages[-_AMPLE_MESSAGES:]

    def _check_stop(self, stage: str, done: float) -> None:
        if self._stop.is_set():
            raise Stopped


def _return_memory() -> None:
    """The allocators would hold on to a fit's peak through all the idle time until the next."""
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def compile_fit(settings: Settings, progress: Progress = silent) -> None:
    """Fit a toy, so that a new installation compiles its kernels before there is anything to wait for them."""
    toy = Messages.of("ab" * 20, range(40), [1, -1, -1, 1] * 10)
    with warnings.catch_warnings(action="ignore"):
        fit(toy, Follows.of("a", "b"), progress=progress, **settings.fit_options)
