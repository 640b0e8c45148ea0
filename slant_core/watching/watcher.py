"""The watcher. A file drives it offline, and a publisher drives it live."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..features.ties import mixed_ties
from ..forecasting.learning import learn
from ..forecasting.online import OnlineState
from ..history.record import COUNT, LAST
from ..history.state import State, advanced
from ..model.parameters import Model
from ..model.seasonality import just_before
from ..numerics.arrays import Floats, Ints
from .arrivals import Arrivals
from .averages import Averages
from .drift import DriftDetector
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
        self._knows_everyone = True  # in the last state, which a checkpoint may hold only a part of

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
        self._knows_everyone = board.seen is None or len(board.seen.users) >= board.seen.authors
        self.board = board.for_settings(self.horizons, self.window).adopted_for(state)

    def renumber(self, rows: Ints, users: Sequence[str]) -> None:
        """From now on, `users[i]` is the one who had row `rows[i]`."""
        self.board = self.board.renumbered(rows, users)

    def observe(
        self,
        state: State,
        arrivals: Arrivals,
        is_current: bool = True,
        totals: ExactTotals | None = None,
        listed: Collection[str] = (),
    ) -> Observed:
        """Take one step. A backlog, and the errors of the prior, are scored but are no evidence of drift or of news.

        Args:
            state: After the arrivals.
            is_current: Whether the state holds all messages up to its time.
            totals: They take the place of the arrivals' own, in the windows that start at a multiple of their length.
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
            new = arrivals.pick(_are_new(arrivals, earlier, state))
            timely = new.pick(new.messages.time >= _newest(earlier) - DELIVERY_SECONDS)  # the others are a backfill
            observed = self._score(state, new, is_current and was_sound)
            if is_current:
                self._score_volume(earlier.time, state.time, timely)
            self._learn(earlier, timely.messages)
            if board.sound and was_sound and self.window:
                board.lateness.observe(earlier.time - timely.messages.time, timely.weights)
                self._open_aligned(earlier, state.time, arrivals, listed)
                self._count(arrivals, earlier.time, state)
        self._knows_everyone = True
        if not (board.sound and self.window):
            board.windows = []
            return observed
        self._open_latest(state, listed)
        return observed._replace(windows=self._judge(state.time, totals))

    def remember(self, state: State, sentiments: Floats, rates: Floats) -> None:
        """Keep a served forecast: a row for now and for each horizon, and a last column for unknown users."""
        averages = Averages(state)
        scorers = (self.board.present, *self.board.scorers.values())
        for scorer, sentiment, rate in zip(scorers, sentiments, rates.tolist(), strict=True):
            scorer.remember(state.time, sentiment, rate, averages)

    def scores(self, fewest: int) -> dict[str, Score | None]:
        return {label: scorer.recent(fewest) for label, scorer in self.board.scorers.items()}

    def _score(self, state: State, arrivals: Arrivals, tests_drift: bool) -> Observed:
        board = self.board
        scored = {label: float(scorer.score(arrivals)[0].weights.sum()) for label, scorer in board.scorers.items()}
        is_unknown = arrivals.messages.author >= (len(self.model.users) if self.model else 0)
        board.unknown.add([arrivals.weights.sum(), arrivals.weights[is_unknown].sum()])
        if not tests_drift:
            return Observed(scored)

        (messages, weights, _), expected = board.present.score(arrivals)
        self.present_errors += (weights.sum(), weights @ (messages.sentiment - expected) ** 2)
        alarms = board.detector.alarms
        mixed, order = mixed_ties(messages)
        board.detector.observe(mixed.sentiment, expected[order], lenient_weights(state, mixed.author))
        raised = board.detector.alarms - alarms
        return Observed(scored, raised, bool(raised or (board.detector.drifting and len(messages))))

    def _score_volume(self, since: float, until: float, arrivals: Arrivals) -> None:
        if not arrivals.has_gap:
            for scorer in self.board.scorers.values():
                scorer.score_volume(since, until, float(arrivals.weights.sum()))

    def _learn(self, earlier: State, messages: Messages) -> None:
        """A message that is no newer than the earlier state counts as if it were written just after."""
        learnt = self.online.general
        fitted = OnlineState.of(self.model).general
        if learnt is None or fitted is None:
            return
        is_wanted = messages.time > fitted.time[0]
        is_wanted[:-_MOST_LEARNT] = False
        if is_wanted.any():
            learnt_through = float(learnt.time[0]) if learnt.time > fitted.time else -math.inf
            since = max(math.nextafter(max(_newest(earlier), learnt_through), math.inf), float(messages.time[0]))
            messages = replace(messages, time=np.maximum(messages.time, since))
            start = replace(earlier, time=min(earlier.time, since))
            self.online = learn(self.model, self.online, start, messages, is_wanted)

    def _open_aligned(self, origin: State, until: float, arrivals: Arrivals, listed: Collection[str]) -> None:
        """The windows that start at a multiple of their length, each forecast from the state just before it."""
        assert self.window is not None
        first, last = (math.floor(time / self.window) for time in (origin.time, until))
        remaining = arrivals.messages
        for number in range(max(first, last - _MOST_WINDOWS) + 1, last + 1) if self._knows_everyone else ():
            start = number * self.window
            if arrivals.is_complete:  # or else no later state is known
                before_start = remaining.before(start)
                origin = advanced(origin, before_start, float(just_before(np.array(start))))
                remaining = remaining[len(before_start) :]
            self._open(origin, start, listed)

    def _count(self, arrivals: Arrivals, since: float, state: State) -> None:
        entries = Entries.of(arrivals, state)
        lateness = self.board.lateness.seconds
        for window in self.board.windows:
            window.add(entries)
            if arrivals.has_gap:
                window.miss(since - lateness, state.time - lateness)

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

    def _judge(self, now: float, totals: ExactTotals | None) -> list[dict[str, Surprise]]:
        """The last one that has ended is judged again, since late messages still count in it."""
        assert self.window is not None
        board = self.board
        earlier_watermark = board.watermark
        board.watermark = max(now - board.lateness.seconds, min(earlier_watermark, now))
        ended = [window for window in board.windows if window.has_ended(board.watermark)]
        due = [window for window in ended if not window.has_ended(earlier_watermark)] or ended[-1:]
        for window in due:
            if totals and window.is_aligned and (exact := totals(window.start, window.subjects)) is not None:
                window.totals = exact
        latest = ended[-1].start if ended else -math.inf
        oldest = max(latest, now - _MOST_WINDOWS * self.window) - WINDOWS_POOLED * self.window
        board.windows = [window for window in board.windows if window.start > oldest]
        return [surprises(window, ended) for window in due if is_known(window)]


def _newest(state: State) -> float:
    return float(state.everyone[LAST]) if state.everyone[COUNT] else -math.inf


def _with_newcomers(state: State, users: Sequence[str]) -> State:
    newcomers = len(users) - len(state.users)
    return replace(state, users=users, records=np.pad(state.records, ((0, newcomers), (0, 0))))


def _are_new(arrivals: Arrivals, earlier: State, state: State) -> np.ndarray:
    """A state is not read in one instant, so the earlier one may hold an author's first few of these already."""
    author = arrivals.messages.author
    order = np.argsort(author, kind="stable")
    later_ones = np.empty(len(author), np.int64)
    later_ones[order] = np.searchsorted(author[order], author[order], "right") - 1 - np.arange(len(author))
    return np.asarray(later_ones < state.records[author, COUNT] - earlier.records[author, COUNT])
