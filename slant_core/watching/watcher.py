"""The watcher. A file drives it offline, and a publisher drives it live."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..features.ties import mixed_ties
from ..forecasting.learning import learn
from ..forecasting.online import OnlineState
from ..history.record import COUNT, LAST
from ..history.state import State, advanced
from ..model.parameters import Model
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Ints
from .averages import Averages
from .drift import DriftDetector
from .sample import Arrivals
from .scoreboard import Scoreboard
from .scoring import DELIVERY_SECONDS, Score
from .surprise import WINDOWS_POOLED, Surprise, is_known, surprises
from .windows import CrowdWindow, Entries, ExactTotals, lenient_weights

_MOST_LEARNT = 5000  # messages of one step: five times the learner's longest memory
_STARTS_PER_WINDOW = 12
_MOST_WINDOWS = 24  # that start within one step


class Observed(NamedTuple):
    """What one step found.

    Attributes:
        scored: How many messages were scored, by horizon.
        alarms: How many drift alarms began.
        is_drifting: Whether messages arrived during one.
        windows: By subject, the surprises of each window that has ended in the step. If none has, of the last that did.
    """

    scored: Mapping[str, float] = {}
    alarms: int = 0
    is_drifting: bool = False
    windows: Sequence[Mapping[str, Surprise]] = ()


class Watcher:
    """It goes from one state to the next, and is given the messages between them.

    It scores each message against the forecasts that were served before it, predicts it and learns from it, and counts
    it in the windows that its own time lies in. In every state the model's users come first, and users keep their
    rows unless `renumber` is told.

    Args:
        horizons: Seconds, by label.
        window: The length of the windows, in seconds. With None there are none.
    """

    def __init__(self, horizons: Mapping[str, float], window: float | None) -> None:
        self.model: Model | None = None
        self.online = OnlineState.of(None)
        self.board = Scoreboard({}).for_settings(horizons, window)
        self.present_errors = np.zeros(2)  # the count and the squared error of all that was scored at horizon 0
        self.horizons = horizons
        self.window = window

    def use(self, model: Model | None) -> None:
        """With another model, all that has been learnt is what that came with."""
        if model is not self.model:
            self.model = model
            self.online = OnlineState.of(model)

    def start_over(self) -> None:
        """For a state that does not follow from the last."""
        self.online = OnlineState.of(self.model)
        detector = DriftDetector(self.board.detector.alarms)
        self.board = Scoreboard({}, detector=detector).for_settings(self.horizons, self.window)

    def resume(self, board: Scoreboard, online: OnlineState | None, state: State) -> None:
        """Go on from a checkpoint, with this state as the next. `online` is None if that had another model."""
        self.online = online or self.online
        self.board = board.for_settings(self.horizons, self.window).adopted_for(state)

    def renumber(self, rows: Ints, users: Sequence[str]) -> None:
        """From now on, `users[i]` is the one who had row `rows[i]`."""
        self.board = self.board.renumbered(rows, users)

    def observe(
        self,
        state: State,
        sample: Arrivals,
        is_current: bool = True,
        totals: ExactTotals | None = None,
        listed: Collection[str] = (),
    ) -> Observed:
        """Take one step. A backlog, and the errors of the prior, are scored but are no evidence of drift or of news.

        Args:
            state: After the sample's messages.
            is_current: Whether the state holds all messages up to its time.
            totals: They take the place of the sample's own, in the windows that start at a multiple of their length.
            listed: Subjects that get windows however quiet they are.
        """
        if self.board.seen and self.board.seen.half_lives != state.half_lives:
            self.start_over()
        board = self.board
        earlier = board.seen and _with_newcomers(board.seen, state.users)
        was_sound = board.sound
        board.seen = state
        board.sound = is_current and self.model is not None and state.authors > 0
        observed = Observed()
        if earlier:
            unheard = sample.pick(_are_new(sample, earlier, state))
            observed = self._score(earlier, state, unheard, is_current, was_sound)
            self._learn(earlier, unheard)
        if not board.sound:
            board.windows = []
            return observed
        if earlier and was_sound:
            self._count(earlier, state, sample, listed)
        self._open_latest(state, listed)
        return observed._replace(windows=self._judge(earlier.time if earlier else state.time, state.time, totals))

    def remember(self, state: State, sentiments: Floats, rates: Floats) -> None:
        """Keep a served forecast: a row for now and for each horizon, and a last column for unknown users."""
        averages = Averages(state)
        scorers = (self.board.present, *self.board.scorers.values())
        for scorer, sentiment, rate in zip(scorers, sentiments, rates.tolist(), strict=True):
            scorer.remember(state.time, sentiment, rate, averages)

    def scores(self, fewest: int) -> dict[str, Score | None]:
        return {label: scorer.recent(fewest) for label, scorer in self.board.scorers.items()}

    def _score(self, earlier: State, state: State, sample: Arrivals, is_current: bool, was_sound: bool) -> Observed:
        board = self.board
        messages, weights, has_gap = sample
        scored = {label: float(scorer.score(sample)[0].weights.sum()) for label, scorer in board.scorers.items()}
        if is_current and not has_gap:
            volume = float(weights[messages.time >= earlier.time - DELIVERY_SECONDS].sum())
            for scorer in board.scorers.values():
                scorer.score_volume(earlier.time, state.time, volume)
        modelled = len(self.model.users) if self.model else 0
        board.unknown.add([weights.sum(), weights[messages.author >= modelled].sum()])
        if not (is_current and was_sound):
            return Observed(scored)

        (messages, weights, _), expected = board.present.score(sample)
        self.present_errors += (weights.sum(), weights @ (messages.sentiment - expected) ** 2)
        alarms = board.detector.alarms
        mixed, order = mixed_ties(messages)
        board.detector.observe(mixed.sentiment, expected[order], lenient_weights(state, mixed.author))
        raised = board.detector.alarms - alarms
        return Observed(scored, raised, bool(raised or (board.detector.drifting and len(messages))))

    def _learn(self, earlier: State, sample: Arrivals) -> None:
        """A message that is a little late is taken as it arrives. One from long ago says nothing of the present."""
        learnt = self.online.general
        fitted = OnlineState.of(self.model).general
        if learnt is None or fitted is None:
            return
        newest = float(earlier.everyone[LAST]) if earlier.everyone[COUNT] else -math.inf
        messages = sample.messages[sample.messages.time >= newest - DELIVERY_SECONDS]
        is_wanted = messages.time > fitted.time[0]
        is_wanted[:-_MOST_LEARNT] = False
        if is_wanted.any():
            learnt_through = float(learnt.time[0]) if learnt.time > fitted.time else -math.inf
            since = max(math.nextafter(max(newest, learnt_through), math.inf), float(messages.time[0]))
            messages = replace(messages, time=np.maximum(messages.time, since))
            start = replace(earlier, time=min(earlier.time, since))
            self.online = learn(self.model, self.online, start, messages, is_wanted)

    def _count(self, earlier: State, state: State, sample: Arrivals, listed: Collection[str]) -> None:
        """Open the windows that start at a multiple of their length, and add the messages to all."""
        if (length := self.window) is None:
            return
        first, last = (math.floor(each.time / length) for each in (earlier, state))
        origin = earlier
        remaining = sample.messages
        for number in range(max(first, last - _MOST_WINDOWS) + 1, last + 1):
            start = number * length
            if sample.is_complete:  # or else the earlier state is the last that is known
                before_start = remaining.before(start)
                origin = advanced(origin, before_start, float(just_before(np.array(start))))
                remaining = remaining[len(before_start) :]
            self._open(origin, start, listed)
        entries = Entries.of(sample, state)
        for window in self.board.windows:
            window.add(entries)
            if sample.has_gap:
                window.miss(earlier.time, state.time)

    def _open_latest(self, state: State, listed: Collection[str]) -> None:
        """A window that starts just after the state's last message."""
        windows = self.board.windows
        if self.window and not (windows and state.time - windows[-1].start < self.window / _STARTS_PER_WINDOW):
            self._open(state, math.nextafter(state.time, math.inf), listed)

    def _open(self, origin: State, start: float, listed: Collection[str]) -> None:
        assert self.model is not None and self.window is not None
        self.board.windows.append(
            CrowdWindow.forecast(self.model, self.online.general, origin, start, self.window, listed)
        )

    def _judge(self, since: float, now: float, totals: ExactTotals | None) -> list[dict[str, Surprise]]:
        """The last one that has ended is judged again, since late messages still count in it."""
        windows = self.board.windows
        if not (ended := [window for window in windows if window.has_ended(now)]):
            return []
        due = [window for window in ended if not window.has_ended(since)] or ended[-1:]
        for window in due:
            if totals and window.is_aligned and (exact := totals(window.start, window.subjects)) is not None:
                window.totals = exact
        oldest = ended[-1].start - WINDOWS_POOLED * ended[-1].length
        self.board.windows = [window for window in windows if window.start > oldest]
        return [surprises(window, ended) for window in due if is_known(window)]


def _with_newcomers(state: State, users: Sequence[str]) -> State:
    newcomers = len(users) - len(state.users)
    return replace(state, users=users, records=np.pad(state.records, ((0, newcomers), (0, 0))))


def _are_new(sample: Arrivals, earlier: State, state: State) -> np.ndarray:
    """A state is not read in one instant, so the earlier one may hold an author's first few of these already."""
    author = sample.messages.author
    order = np.argsort(author, kind="stable")
    later_ones = np.empty(len(author), np.int64)
    later_ones[order] = np.searchsorted(author[order], author[order], "right") - 1 - np.arange(len(author))
    return np.asarray(later_ones < state.records[author, COUNT] - earlier.records[author, COUNT])
