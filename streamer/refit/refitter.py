"""The refit role: archive what is new, fit the recent window, and activate the result if it is no worse."""

import logging
import math
import threading
from contextlib import suppress

import msgspec
import pyarrow as pa

from slant_core import InputError, Model, fit
from slant_core.evaluation.review import Review, authors_only
from slant_core.hyperparameters.fitting import REVIEWS

from ..admin.population import expire, forget, mask_ledgers
from ..archive.archiver import Archiver
from ..archive.losses import lost_at
from ..clock import SYSTEM_CLOCK, Clock
from ..config.publish import PublishSettings
from ..config.refit import RefitSettings
from ..errors import ServiceError, Stopped
from ..files.subjects import FOLDED
from ..parsing.durations import parse_duration
from ..runtime.allocator import return_free_memory
from ..runtime.health import Health
from ..store.digests import Digests
from ..store.models.catalog import Decision
from ..store.models.store import ModelStore, check_servable
from ..store.namespace import Namespace
from ..store.output.status import read_status
from .decisions import decision_of
from .metrics import RefitMetrics
from .training_data import dated_graph, training_data
from .warm_up import compile_fit
from .workers import workers

log = logging.getLogger(__name__)

_FEWEST_MESSAGES = 10
_RETRY_WITHOUT_MODEL = 5.0
_CHECK_EVERY = 1.0


class TooEarlyError(InputError):
    """There is not yet enough to fit."""


class KeptError(ServiceError):
    """The round left the active model, if there is one, in place."""


class Refitter:
    def __init__(self, settings: RefitSettings, stop: threading.Event, clock: Clock = SYSTEM_CLOCK) -> None:
        self.metrics = RefitMetrics()
        self.health = Health(settings, kafka=settings, clock=clock)
        self.archived = self._messages_then = 0
        self._compiled = self._had_model = False
        self._due = 0.0
        self._ended_at = math.inf
        self._forgotten: Digests | None = None
        self._settings = settings
        self._stop = stop
        self._clock = clock
        self._namespace = Namespace(settings.redis, settings.namespace)
        self._models = ModelStore(self._namespace)
        self._archiver = Archiver(settings, stop, self.health.beat)
        if settings.follows and not settings.follows.exists():
            raise InputError(f"cannot read {settings.follows}: there is no such file")

    def step(self) -> float:
        """A fit that fails leaves the active model in place, and is tried again next time."""
        if not self._compiled:
            compile_fit(self._settings, self._progress)
            self._compiled = True
        started = self._clock.monotonic()
        half_lives = self._checked_half_lives()
        self.metrics.pinned.set(self._models.pinned())
        if self._forgotten is None or self._namespace.count_forgotten() != len(self._forgotten):
            self._keep_forgetting()
        if trigger := self._trigger(half_lives):
            self._tend()
            self._due = started + self._attempt(half_lives, trigger)
            self._ended_at = self._clock.time()
            self._had_model = self._models.has_servable(half_lives)
            self._messages_then = status.messages if (status := read_status(self._namespace)) else 0
            _return_memory()
        return min(max(self._due - self._clock.monotonic(), 0), _CHECK_EVERY)

    def refit(self, force: bool = False) -> Model:
        """One round, raising if it activates no model. `force` fits every message, and compares with nothing."""
        half_lives = self._checked_half_lives()
        self._tend()
        return self._fit(half_lives, "forced" if force else "command")

    def active_version(self) -> str | None:
        return self._models.active_version()

    def archive(self) -> None:
        added = self._archiver.catch_up().added
        self.archived += added
        self.metrics.archived.inc(added)
        self.metrics.archive_lost.set(lost_at(self._namespace))

    def close(self) -> None:
        self._namespace.close()

    def _checked_half_lives(self) -> tuple[float, ...]:
        settings = self._settings
        half_lives = self._namespace.kept_half_lives(settings.half_lives)
        check_servable([life for life in (settings.opinion_half_life, settings.rate_half_life) if life], half_lives)
        return half_lives

    def _trigger(self, half_lives: tuple[float, ...]) -> str | None:
        """Why a refit is due, if it is."""
        if self._clock.monotonic() >= self._due:
            return "schedule"
        if self._had_model and not self._models.has_servable(half_lives):
            return "missing model"  # Redis lost it, or a rebuild outdated it
        has_cooled_down = self._clock.time() - self._ended_at >= self._settings.refit_cooldown
        if has_cooled_down and (status := read_status(self._namespace)):
            if (status.drifting_at or 0) > self._ended_at:
                return "drift"
            if status.messages >= 2 * self._messages_then + REVIEWS.fewest_held_out:
                return "growth"  # a model of a topic's first few messages should not serve for long
        return None

    def _keep_forgetting(self) -> None:
        folder = self._archiver.archive.folder
        listed = self._namespace.forgotten()
        if listed != folder.forgotten():
            listed = forget(self._namespace, folder, listed)
        elif listed and listed != self._forgotten:
            mask_ledgers(self._namespace, folder)  # the one step that follows the listing
        self._forgotten = listed

    def _tend(self) -> None:
        """All that a round does besides the fit, and does even while the model is pinned."""
        settings = self._settings
        self._keep_forgetting()
        self.archive()
        if settings.follows_topic:
            applied, rejected = self._archiver.catch_up_follows()
            self.metrics.follow_changes.inc(applied)
            self.metrics.bad_follow_changes.inc(rejected)
        self._archiver.archive.prune(max(settings.keep_archive, settings.window or 0))
        if settings.expire_after < math.inf:
            self.metrics.expired.inc(expire(self._namespace, settings.expire_after))

    def _attempt(self, half_lives: tuple[float, ...], trigger: str) -> float:
        """Fit, and return how long after this attempt the next is due."""
        try:
            self._fit(half_lives, trigger)
        except TooEarlyError as reason:
            log.info("%s", reason)
            return min(self._settings.refit_every, _RETRY_WITHOUT_MODEL)
        except KeptError as reason:
            log.info("%s", reason)
        except InputError as error:
            self.metrics.failed.inc()
            log.error("the refit failed: %s", error)
        return self._settings.refit_every

    def _fit(self, half_lives: tuple[float, ...], trigger: str) -> Model:
        if self._models.pinned():
            raise KeptError("the active model is pinned; `slant model unpin` lets refits replace it")
        turn = self._models.next_turn()
        model, decision = self._candidate(half_lives, trigger)
        model = self._models.save(model)
        if decision.activated and not self._models.activate(model.version, half_lives, turn):
            decision = msgspec.structs.replace(decision, activated=False, reason="older than the active one")
        self._models.record(model.version, decision)
        self._models.prune(self._settings.keep_models)
        if not decision.activated:
            self.metrics.refused.inc()
            raise KeptError(f"model {model.version} was stored but not activated: {decision}")
        self.metrics.activated.inc()
        self.metrics.finished.set(self._clock.time())
        fields = {"model": model.version, "decision": msgspec.to_builtins(decision)}
        log.info("activated model %s of %d users: %s", model.version, len(model.users), decision, extra=fields)
        return model

    def _candidate(self, half_lives: tuple[float, ...], trigger: str) -> tuple[Model, Decision]:
        """Fit all but the messages that the review holds out, from the state and the graph as they then were."""
        settings = self._settings
        archive = self._archiver.archive
        past, messages = training_data(archive, settings, half_lives, self._namespace, self.health.beat)
        active = None if trigger == "forced" else self._rival(half_lives)
        review = Review(active, past.state, messages, after_drift=trigger == "drift") if active else None
        first = review.first if review else len(messages)
        if first is None:
            raise KeptError(
                f"under {REVIEWS.fewest_held_out} messages are new to the active model, too few to judge another by; "
                "`refit --once --force` does without"
            )
        if first < _FEWEST_MESSAGES or messages.time[0] == messages.time[first - 1]:
            raise (KeptError if active else TooEarlyError)(
                f"a refit needs {_FEWEST_MESSAGES} messages, not all at one time; the window holds {first}"
            )
        with self.metrics.duration.time():
            follows = dated_graph(archive, settings, self._forgotten or frozenset(), messages.time[0])
            follows = follows.known_before(messages.time[first]) if review else follows
            with workers(settings.scheduler) as executor:
                training = authors_only(messages[:first])
                options = settings.fit_options
                model = fit(
                    training,
                    follows,
                    half_lives=half_lives,
                    past=past,
                    executor=executor,
                    progress=self._progress,
                    **options,
                )
            if (layout := self._namespace.layout()) and layout.folded:
                model.info[FOLDED] = True
            if not model.info["stable"]:
                return model, Decision(False, "unstable", trigger)
            if review is None or active is None:
                return model, Decision(True, "not compared", trigger)
            verdict = review.judge(model, self._served_horizons(), self._progress)
        return verdict.model, decision_of(verdict, trigger, active.version, len(messages) - first)

    def _served_horizons(self) -> list[float]:
        labels = status.horizons if (status := read_status(self._namespace)) else PublishSettings().horizons
        return sorted(set(map(parse_duration, labels)))

    def _rival(self, half_lives: tuple[float, ...]) -> Model | None:
        """The active model, unless it cannot be served anyway."""
        with suppress(InputError):
            if (version := self._models.active_version()) and self._models.has_servable(half_lives):
                return self._models.load(version)
        return None

    def _progress(self, stage: str, done: float) -> None:
        self.health.beat()
        if self._stop.is_set():
            raise Stopped


def _return_memory() -> None:
    """The allocators would hold on to a fit's peak through all the idle time until the next."""
    pa.default_memory_pool().release_unused()
    return_free_memory()
