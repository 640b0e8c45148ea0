"""The watcher as a publisher drives it: with the feeds' messages, the consumers' totals, and a checkpoint."""

import logging
import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial

from redis import ResponseError

from slant_core import Event, Model, State
from slant_core.forecasting.online import OnlineState
from slant_core.history.record import COUNT, LAST
from slant_core.numerics.arrays import Floats, Ints
from slant_core.watching.scoring import Score
from slant_core.watching.surprise import Surprise
from slant_core.watching.watcher import Watcher

from ..admin.busiest import busiest
from ..clock import Clock
from ..config.publish import PublishSettings
from ..errors import REDIS_FAULTS
from ..parsing.folding import fold_subject
from ..schema import PRIOR
from ..store.decoding import DamagedError
from ..store.namespace import Layout, Namespace
from ..store.state.freshness import Freshness
from ..store.state.window_totals import exact_totals
from .checkpoint import FORMAT, Checkpoint, decode_checkpoint
from .metrics import WatchMetrics
from .outbox import Outbox
from .sampling import PartitionEntries, arrivals_of, lacks_the_latest
from .watermark import Watermark

log = logging.getLogger(__name__)

_MOST_USERS = 20_000  # in a checkpoint
_MOST_SUBJECTS = 1000
_PREVIEW_REST = 20  # times its cost
_LONGEST_PREVIEW_REST = 2.0
_UNFED = (
    "the latest messages are not in the feed, so they are not scored, learnt from or counted in windows; "
    "if a consumer of an earlier release is running, upgrade it"
)


def rest_after_preview(cost: float) -> float:
    """A preview looks at all waiting messages, so it comes the more rarely the more they are."""
    return min(_PREVIEW_REST * cost, _LONGEST_PREVIEW_REST)


class LiveWatcher:
    """Publishers that run side by side each see every message, so each needs only the checkpoint of its start.

    Attributes:
        windows: The surprises of the last step, as `Observed` has them.
        outbox: The closed windows and the events that are not stored yet.
        listed: The subjects that get metrics.
        drifting_at: When messages last arrived during an alarm.
        hint: Why it does less than it could.
    """

    def __init__(self, settings: PublishSettings, namespace: Namespace, metrics: WatchMetrics, clock: Clock) -> None:
        self.watcher = Watcher(settings.horizons, settings.crowd_window, settings.lateness)
        self.outbox = Outbox(settings.crowd_window)
        self.windows: Sequence[Mapping[str, Surprise]] = ()
        self.listed: Sequence[str] = ()
        self.drifting_at: float | None = None
        self.hint: str | None = None
        self._settings = settings
        self._namespace = namespace
        self._metrics = metrics
        self._clock = clock
        self._build: bytes | None = None  # the tag of the last state
        self._offsets: dict[int, int] = {}
        self._watermark = Watermark(settings.clock)
        self._preview_at = -math.inf
        self._previewed: tuple[float, float] | None = None

    @property
    def latest(self) -> Mapping[str, Surprise]:
        """By subject, the surprises of the window that ended last."""
        return self.windows[-1] if self.windows else {}

    def scores(self) -> dict[str, Score | None]:
        return self.watcher.scores(self._settings.min_scored)

    def observe(
        self,
        model: Model | None,
        layout: Layout | None,
        state: State,
        arrived: Sequence[PartitionEntries],
        place: Callable[[list[str]], Ints],
        freshness: Freshness,
        taken_at: float,
        paced: bool,
    ) -> None:
        """`place` gives ids' places among the state's users. Without `paced`, nothing is put off to a later round."""
        self.watcher.use(model)
        self._follow(layout.tag if layout else b"", state)
        named = self._settings.metric_subjects or []
        self.listed = [fold_subject(name) for name in named] if layout and layout.folded else named
        arrivals = arrivals_of(arrived, self._offsets, state.users, place)
        if (is_unfed := lacks_the_latest(arrived, self._offsets)) is not None:
            self.hint = _UNFED if is_unfed else None
        totals = partial(self._exact_totals, layout) if layout else None
        complete = self._watermark.advance(state.time, taken_at, freshness, is_last=not paced)
        observed = self.watcher.observe(state, arrivals, freshness.state == "current", totals, self.listed, complete)
        self.outbox.closings += observed.closings
        if observed.late:
            self.outbox.note_late(observed.late)
        self._preview(state, paced)
        self._offsets = {number: max(each.offset, self._offsets.get(number, 0)) for number, each in enumerate(arrived)}
        self.windows = observed.windows
        if observed.alarms:
            alarms = self.watcher.board.detector.alarms
            log.warning("drift alarm: the forecasts miss in a new way", extra={"alarms": alarms})
        if observed.is_drifting:
            self.drifting_at = self._clock.time()
        self._metrics.show(self.watcher, observed, self._settings.min_scored)
        self._metrics.show_surprises(self.latest, self.listed)
        self._metrics.busiest.set(next((author.share for author in busiest(state, 1)), None))

    def renumber(self, rows: Ints, state: State) -> None:
        """From now on, user i of this state is the one who had row `rows[i]`. Any other may have been forgotten."""
        self.watcher.renumber(rows, state.users)
        self.outbox.keep_within(state)

    def dropped(self, events: Collection[Event]) -> list[Event]:
        """Those of the stored open events that it has passed without knowing them, as after a lost checkpoint."""
        if not (events and (finder := self.watcher.board.finder)):
            return []
        known = finder.open_ids()
        return [each for each in events if each.id not in known and each.end < finder.next * finder.backlog.length]

    @property
    def deviation(self) -> float:
        """Of all sentiments."""
        seen = self.watcher.board.seen
        return (seen and seen.population().deviation) or 1.0

    def checkpoint(self) -> bytes:
        """It holds no subject that the state has lost, since one may have been a forgotten user's alone."""
        watcher = self.watcher
        board = watcher.board.of_latest(_MOST_USERS)
        seen = watcher.board.seen
        online = watcher.online.on(seen.pairs.subjects if seen and seen.pairs else ()).truncated(_MOST_SUBJECTS)
        of_subjects = dict(online.by_subject)
        build = self._build or b""
        return Checkpoint(FORMAT, build, self._version, online.general, of_subjects, board, self._offsets).encode()

    @property
    def _version(self) -> str:
        return self.watcher.model.version if self.watcher.model else PRIOR

    def _preview(self, state: State, paced: bool) -> None:
        occasion = (float(state.everyone[COUNT]), min(self._watermark.time, float(state.everyone[LAST])))
        if occasion != self._previewed and not (paced and self._clock.monotonic() < self._preview_at):
            started = time.thread_time()
            self.outbox.early += self.watcher.preview(self._watermark.time)
            self._previewed = occasion
            self._preview_at = self._clock.monotonic() + rest_after_preview(time.thread_time() - started)

    def _exact_totals(self, layout: Layout, start: float, subjects: Sequence[str]) -> Floats | None:
        """A step of the watcher cannot be taken again, so it does without them if Redis fails."""
        with suppress(*REDIS_FAULTS):
            return exact_totals(self._namespace, layout, self._settings.crowd_window, start, subjects[1:])
        return None

    def _follow(self, build: bytes, state: State) -> None:
        """At the start, go on from what is stored. After a rebuild, nothing that was learnt can be relied on."""
        if self._build is None:
            try:
                self._resume(build, state)
            except (ResponseError, DamagedError) as error:
                log.warning("what was learnt before cannot be read, and will be learnt again: %s", error)
        elif self._build and build != self._build:
            self.watcher.start_over()
            self._offsets = {}
            self._watermark = Watermark(self._settings.clock)
        self._build = build

    def _resume(self, build: bytes, state: State) -> None:
        content = self._namespace.redis.get(self._namespace.keys.learnt)
        if content and ((stored := decode_checkpoint(content)).format, stored.build) == (FORMAT, build):
            online = OnlineState(stored.learnt, stored.learnt_of_subjects) if stored.model == self._version else None
            self.watcher.resume(stored.board, online, state)
            self._offsets = stored.offsets or {}
