"""The watcher. A file drives it offline, and a publisher drives it live."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..events.finder import Closing, EventFinder, Limits
from ..events.records import CROWD, Event
from ..events.runs import WINDOWS_POOLED
from ..events.sample import Sample
from ..events.totals import ExactTotals
from ..features.ties import mixed_ties
from ..forecasting.learning import learn
from ..forecasting.online import OnlineState
from ..history.record import COUNT, LAST
from ..history.state import State, with_newcomers
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints
from .arrivals import Arrivals
from .averages import Averages
from .drift import DriftDetector
from .scoreboard import Scoreboard
from .scoring import DELIVERY_SECONDS, Score
from .surprise import Surprise, is_known, surprises, surprises_of
from .windows import CrowdWindow, Entries, lenient_weights

_MOST_LEARNT = 5000  # messages of one step: five times the learner's longest memory
_STARTS_PER_WINDOW = 12
_MOST_WINDOWS = 24  # for which a sliding window waits to be judged
_LIMITS = Limits(waiting=100_000, evidence=5000)

_BySubject = Mapping[str, Surprise]


class Observed(NamedTuple):
    """What one step found.

    Attributes:
        scored: How many messages were scored, by horizon.
        alarms: How many drift alarms began.
        is_drifting: Whether messages arrived during one.
        windows: By subject, the surprises of each window that has ended in the step. If none has, of the last that did.
        closings: The windows that it closed, each with the events that it opened, grew or closed.
        late: The messages that came for windows which were closed before.
    """

    scored: Mapping[str, float] = {}
    alarms: int = 0
    is_drifting: bool = False
    windows: Sequence[Mapping[str, Surprise]] = ()
    closings: Sequence[Closing] = ()
    late: Messages | None = None


class Watcher:
    """It goes from one state to the next, and is given the messages between them.

    It scores each message against the forecasts that were served before it, predicts it and learns from it, and counts
    it in the windows that its own time lies in. In every state the model's users come first, and users keep their
    rows unless `renumber` is told.

    Args:
        horizons: Seconds, by label.
        window: The length of the windows, in seconds. With None there are none.
        lateness: How many seconds after its end a window is judged. With None, that is measured.
    """

    def __init__(self, horizons: Mapping[str, float], window: float | None, lateness: float | None = None) -> None:
        self.model: Model | None = None
        self.online = OnlineState.of(None)
        self.board = Scoreboard({}).for_settings(horizons, window)
        self.present_errors = np.zeros(2)  # the count and the squared error of all that was scored at horizon 0
        self.horizons = horizons
        self.window = window
        self._lateness = lateness
        self._last_closed: Sequence[_BySubject] = []
        self._earlier_finder: EventFinder | None = None
        self._knows_everyone = True  # in the last state, which a checkpoint may hold only a part of

    def use(self, model: Model | None) -> None:
        """With another model, all that has been learnt is what that came with."""
        if model is not self.model:
            self.model = model
            self.online = OnlineState.of(model)

    def start_over(self) -> None:
        """For a state that does not follow from the last. Only the open events go on."""
        self.online = OnlineState.of(self.model)
        self._earlier_finder = self.board.finder or self._earlier_finder
        self._last_closed = []
        detector = DriftDetector(self.board.detector.alarms)
        self.board = Scoreboard({}, detector=detector).for_settings(self.horizons, self.window)

    def resume(self, board: Scoreboard, online: OnlineState | None, state: State) -> None:
        """Go on from a checkpoint, with this state as the next. `online` is None if that had another model."""
        self.online = online or self.online
        self._knows_everyone = board.seen is None or len(board.seen.users) >= board.seen.authors
        self.board = board.for_settings(self.horizons, self.window).adopted_for(state).within(state)

    def renumber(self, rows: Ints, users: Sequence[str]) -> None:
        """From now on, `users[i]` is the one who had row `rows[i]`."""
        self.board = self.board.renumbered(rows, users)
        if self.board.seen:
            self.board = self.board.within(self.board.seen)

    def observe(
        self,
        state: State,
        arrivals: Arrivals,
        is_current: bool = True,
        totals: ExactTotals | None = None,
        listed: Collection[str] = (),
        complete_through: float | None = None,
    ) -> Observed:
        """Take one step. A backlog, and the errors of the prior, are scored but are no evidence of drift or of news.

        Args:
            state: After the arrivals.
            is_current: Whether the state holds all messages up to its time.
            totals: They take the place of the arrivals' own in a closed window, if those are only a sample.
            listed: Subjects that get sliding windows however quiet they are.
            complete_through: The time through which no message is still waiting to be read; by default, the state's.
        """
        if self.board.seen and self.board.seen.half_lives != state.half_lives:
            self.start_over()
        board = self.board
        earlier = board.seen and with_newcomers(board.seen, state.users)
        was_sound = board.sound
        board.seen = state
        board.sound = is_current and self.model is not None and state.authors > 0
        observed = Observed()
        are_new = np.ones(len(arrivals.messages), bool)
        if earlier:
            are_new = _are_new(arrivals, earlier, state)
            new = arrivals.pick(are_new)
            timely = new.pick(new.messages.time >= _newest(earlier) - DELIVERY_SECONDS)  # the others are a backfill
            observed = self._score(state, new, is_current and was_sound)
            if is_current:
                self._score_volume(earlier.time, state.time, timely)
            self._learn(earlier, timely.messages)
            if board.sound and was_sound and self.window:
                board.lateness.observe(earlier.time - timely.messages.time, timely.weights)
                self._count(arrivals, earlier.time, state)
        if self.window:
            finder = self._fed_finder(earlier, state, arrivals, are_new)
            late = arrivals.messages.before(finder.next * self.window) if earlier else None
            watermark = (state.time if complete_through is None else complete_through) - self.lateness
            closings = list(finder.close_through(watermark, self.model, state.users, totals))
            windows = self._surprises(state, listed, closings)
            observed = observed._replace(windows=windows, closings=closings, late=late)
        self._knows_everyone = True
        return observed

    @property
    def lateness(self) -> float:
        return self.board.lateness.seconds if self._lateness is None else self._lateness

    def preview(self, complete_through: float) -> list[Event]:
        """The large events that have opened or doubled since the last call, in windows that are not closed."""
        board = self.board
        if not (board.finder and board.seen and self.model):
            return []
        return board.finder.preview(complete_through, self.model, board.seen.users)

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

    def _fed_finder(self, earlier: State | None, state: State, arrivals: Arrivals, are_new: np.ndarray) -> EventFinder:
        """Having taken in this step."""
        assert self.window is not None
        board = self.board
        if board.finder is None:
            if earlier is None or not self._knows_everyone:
                earlier, arrivals = self._beginning(state, arrivals)
                are_new = np.ones(len(arrivals.messages), bool)
            board.finder = EventFinder.after(earlier, self.window, _LIMITS).going_on_from(self._earlier_finder)
            board.finder = board.finder.within(state) if self._earlier_finder else board.finder
            self._earlier_finder = None
        assert earlier is not None
        backlog = board.finder.backlog
        if self._knows_everyone and backlog.number_at(earlier.time) < backlog.number_at(state.time):
            # A state that was read during a write is a worse origin than an older one and all the messages since.
            is_torn = not are_new.all() or earlier.records[:, COUNT].sum() != earlier.everyone[COUNT]
            if not is_torn or backlog.is_sampled or not arrivals.is_complete:
                backlog.keep(earlier)
        unseen = state.everyone[COUNT] - earlier.everyone[COUNT] - arrivals.weights.sum() if arrivals.has_gap else 0
        sample = Sample(arrivals.messages, arrivals.weights, are_new.astype(np.int64) - 1)
        backlog.add(sample, float(unseen), state.time, _LIMITS.waiting)
        if not backlog.snapshots:
            backlog.keep(state)
        return board.finder

    def _beginning(self, state: State, arrivals: Arrivals) -> tuple[State, Arrivals]:
        """A state to begin from, and the messages since. If it has them all, it goes back to the end of the fit."""
        fitted_through = self.model.info.get("end") if self.model else None
        is_all = arrivals.is_complete and len(arrivals.messages) == state.everyone[COUNT]
        if not (is_all and isinstance(fitted_through, float) and fitted_through < state.time):
            return state, arrivals.pick(np.empty(0, np.int64))._replace(has_gap=False)
        start = State.of(arrivals.messages, state.half_lives, fitted_through)
        return start, arrivals.pick(arrivals.messages.time > fitted_through)

    def _surprises(self, state: State, listed: Collection[str], closings: Sequence[Closing]) -> list[_BySubject]:
        """Of the windows that have ended in this step, sliding or closed, in order; or else of the last that did."""
        assert self.window is not None
        if not self.board.sound:
            self.board.windows = []
            return []
        self._open_latest(state, listed)
        ended, last = self._judge(state.time)
        closed = [surprises_of(each.window, self.window) for each in closings[-_MOST_WINDOWS:] if each.window]
        self._last_closed = closed[-1:] or self._last_closed
        return sorted([*ended, *closed], key=_start) or sorted([*self._last_closed, *last], key=_start)[-1:]

    def _count(self, arrivals: Arrivals, since: float, state: State) -> None:
        entries = Entries.of(arrivals, state)
        lateness = self.lateness
        for window in self.board.windows:
            window.add(entries)
            if arrivals.has_gap:
                window.miss(since - lateness, state.time - lateness)

    def _open_latest(self, state: State, listed: Collection[str]) -> None:
        """A window that starts just after the state's last message."""
        windows = self.board.windows
        assert self.model is not None and self.window is not None
        if not (windows and state.time - windows[-1].start < self.window / _STARTS_PER_WINDOW):
            start = math.nextafter(state.time, math.inf)
            windows.append(CrowdWindow.forecast(self.model, state, start, self.window, listed))

    def _judge(self, now: float) -> tuple[list[_BySubject], list[_BySubject]]:
        """The sliding windows that have just ended; or else the last that did, in which late messages still count."""
        assert self.window is not None
        board = self.board
        earlier_watermark = board.watermark
        board.watermark = max(now - self.lateness, min(earlier_watermark, now))
        ended = [window for window in board.windows if window.has_ended(board.watermark)]
        due = [window for window in ended if not window.has_ended(earlier_watermark)]
        latest = ended[-1].start if ended else -math.inf
        oldest = max(latest, now - _MOST_WINDOWS * self.window) - WINDOWS_POOLED * self.window
        board.windows = [window for window in board.windows if window.start > oldest]
        judged: list[_BySubject] = [surprises(window, ended) for window in due or ended[-1:] if is_known(window)]
        return (judged, []) if due else ([], judged)


def _start(window: _BySubject) -> float:
    return window[CROWD].start


def _newest(state: State) -> float:
    return float(state.everyone[LAST]) if state.everyone[COUNT] else -math.inf


def _are_new(arrivals: Arrivals, earlier: State, state: State) -> np.ndarray:
    """A state is not read in one instant, so the earlier one may hold an author's first few of these already."""
    author = arrivals.messages.author
    order = np.argsort(author, kind="stable")
    later_ones = np.empty(len(author), np.int64)
    later_ones[order] = np.searchsorted(author[order], author[order], "right") - 1 - np.arange(len(author))
    return np.asarray(later_ones < state.records[author, COUNT] - earlier.records[author, COUNT])
