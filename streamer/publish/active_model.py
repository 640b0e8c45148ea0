"""Which model a publisher serves."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from slant_core import InputError, Model, stability

from ..clock import Clock
from ..schema import PRIOR
from ..store.models.store import ModelStore, check_servable
from ..store.namespace import Layout
from .metrics import PublisherMetrics

log = logging.getLogger(__name__)

_FIRST_PAUSE = 5.0
_LONGEST_PAUSE = 600.0


class _Failure(NamedTuple):
    """Of the last attempt to load a model."""

    version: str | None
    reason: str
    at: float
    pause: float


class ActiveModel:
    """`error` says why the active model is not the one served."""

    def __init__(self, models: ModelStore, metrics: PublisherMetrics, clock: Clock) -> None:
        self.model: Model | None = None
        self.error: str | None = None
        self._models = models
        self._metrics = metrics
        self._clock = clock
        self._warned_of: str = PRIOR
        self._failure: _Failure | None = None

    @property
    def version(self) -> str:
        return self.model.version if self.model else PRIOR

    @property
    def users(self) -> Sequence[str]:
        return self.model.users if self.model else ()

    @property
    def kind(self) -> str:
        return str(self.model.info.get("kind", "imported")) if self.model else PRIOR

    def refresh(self, layout: Layout | None) -> None:
        """Take up the active model or, while that cannot be served, keep the one before."""
        previous = self.model
        error = None
        try:
            if (model := self._active()) and layout:
                check_servable(model.half_lives, layout.half_lives)
            self.model = model
        except InputError as problem:
            error = str(problem)
            if previous and not self._may_go_on(previous, layout):
                self.model = None
        if error and error != self.error:
            log.error("cannot serve the active model: %s", error)
        self.error = error
        if self.model is previous:
            return
        if self.model:
            log.info("serving model %s", self.version, extra={"model": self.version})
        self._describe()

    def warn_of_no_subjects(self) -> None:
        """Once for each model."""
        if self._warned_of != self.version:
            remedy = "refit with --kind adaptive" if self.kind == "paper" else "the next refit will"
            log.warning("model %s does not model subjects, so none is published; %s", self.version, remedy)
            self._warned_of = self.version

    def _active(self) -> Model | None:
        """A model can take a gigabyte, so one that cannot be read is fetched again ever more rarely."""
        version = self._models.active_version()
        failure = self._failure if self._failure and self._failure.version == version else None
        if failure and self._clock.monotonic() < failure.at + failure.pause:
            raise InputError(failure.reason)
        try:
            return self._models.active()
        except InputError as error:
            pause = min(2 * failure.pause, _LONGEST_PAUSE) if failure else _FIRST_PAUSE
            self._failure = _Failure(version, str(error), self._clock.monotonic(), pause)
            raise

    def _may_go_on(self, model: Model, layout: Layout | None) -> bool:
        """A model that has been deleted may hold a forgotten user."""
        fits = not layout or set(model.half_lives) <= set(layout.half_lives)
        return fits and self._models.entry(model.version) is not None

    def _describe(self) -> None:
        model = self.model
        facts = {} if model is None else model.info if "rate_margin" in model.info else asdict(stability(model))
        for part in ("rate", "opinion"):
            self._metrics.margin.set(facts.get(f"{part}_margin"), part)
        entry = self._models.entry(model.version) if model else None
        self._metrics.model_age.set(entry.stored_at if entry else None)
