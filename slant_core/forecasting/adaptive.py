"""Forecasts by the adaptive model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np
from scipy import sparse
from scipy.special import exprel

from ..data import Messages
from ..features.dated_graph import DatedGraph
from ..features.heard import Heard, heard_by_stranger, heard_in
from ..features.ties import mixed_ties
from ..features.voice import Hearing
from ..history.record import COUNT
from ..history.state import State
from ..model.adaptive import Adaptive, NetworkView, Responsive
from ..model.bands import Expectation
from ..model.clock import Clock
from ..model.crowd import CrowdRule
from ..model.learnt import Adjustment, Learnt
from ..model.parameters import Model, altered
from ..numerics.arrays import Floats, Ints, Progress, Sparse, positions, silent
from ..numerics.threads import on_threads
from .network import Network
from .own_rates import Background, ClockedRates, usual_by_memory
from .paper import PaperForecaster
from .result import Forecast, fill

if TYPE_CHECKING:
    from ..history.timelines import Timelines

_USERS_AT_ONCE = 3000  # their features stay in the processor's cache
ROWS_AT_ONCE = 10_000
_FAINTEST_VOICE = 1e-4
_OUT_OF_TURN = 0.05  # the learner heeds ten messages, so even the first few of a flood must not count


class Followed(NamedTuple):
    """What the learner made of some messages. The last four have an entry for each that it learnt from."""

    learnt: Learnt
    adjustments: Adjustment  # strictly before each of the moments asked for
    rows: Ints
    voices: Floats
    served: Floats  # by stage, the sentiment that was expected of it, less the shift
    widths: Floats


class AdaptiveForecaster(PaperForecaster):
    """With `wanted`, only the first so many users of a state are forecast. The others are there to be heard."""

    wanted: int | None = None

    def __init__(self, model: Model, adaptive: Adaptive) -> None:
        super().__init__(model)
        self.adaptive = adaptive
        self.learnt = adaptive.learnt
        self.network = Network(model, adaptive.usual)
        self.usual_by_memory = usual_by_memory(adaptive)
        self._votes = model.sentiment == "logistic"

    @property
    def clocked(self) -> ClockedRates | None:
        """None where rates have no clock."""
        adaptive = self.adaptive
        if not adaptive.responsive or not adaptive.responsive.rates or adaptive.usual is None:
            return None
        clock = self._clock(adaptive.responsive)
        stages = adaptive.responsive.rates
        return ClockedRates(self.model, adaptive, clock, stages, adaptive.usual, self.usual_by_memory)

    def adjustment(self) -> Adjustment:
        return self.learnt.adjustment() if self.learnt else self.adaptive.no_adjustment()

    def stranger(self, state: State, horizons: Floats) -> Forecast:
        result = super().stranger(state, horizons)
        heard = heard_by_stranger(state.narrowed(self.adaptive.half_lives), self.adaptive.hearing)
        self._fill(result, slice(1), heard, NetworkView(np.zeros((len(horizons), 1)), np.zeros((len(horizons), 1))))
        return result

    def crowd_rule(self, state: State) -> CrowdRule:
        adaptive = self.adaptive
        if not (responsive := adaptive.responsive):
            return super().crowd_rule(state)
        scale = adaptive.scale
        return CrowdRule(self._clock(responsive), adaptive.half_lives, scale.mean, scale.deviation, responsive.crowd)

    def hearing(self, state: State) -> Hearing:
        return self.adaptive.hearing if self.adaptive.responsive else super().hearing(state)

    def taught_model(self) -> Model:
        return altered(self.model, adaptive=replace(self.adaptive, learnt=self.learnt))

    def learn(self, earlier: State, messages: Messages, only: np.ndarray | None = None) -> None:
        """`only` is a mask of the messages to learn from; the others are history."""
        if self.learnt:
            self.learnt = self._follow(self.learnt, earlier, messages, np.empty(0), only).learnt

    def backtest(
        self, earlier: State, messages: Messages, first: int, horizon: float, progress: Progress = silent
    ) -> Expectation:
        """It learns as it goes, from a copy of what it has learnt so far."""
        targets = messages[first:]
        if self.learnt is None:
            adjustments = Adjustment(*(np.repeat(part, len(targets), 0) for part in self.adaptive.no_adjustment()))
        else:
            adjustments = self._follow(self.learnt, earlier, messages, targets.time - horizon).adjustments
        return self._adjusted(earlier, messages, targets, horizon, adjustments, progress)

    def nowcasts(self, messages: Messages, timelines: "Timelines") -> Floats:
        earlier = self.arranged(State.empty(messages.users, self.half_lives))
        expected = self.backtest(earlier, messages.among(earlier.users), 0, 0.0).mean
        known = positions(messages.users, self.users)[messages.author] >= 0
        return self.model.opinion_for(expected[known][timelines.order])

    def background(self, timelines: "Timelines", start: float, end: float) -> Background:
        return (
            self.clocked.background(timelines, start, end)
            if self.clocked
            else super().background(timelines, start, end)
        )

    def intensities(self, state: State, horizons: Floats) -> Floats:
        return self.clocked.intensities(state, horizons) if self.clocked else super().intensities(state, horizons)

    def total_rates(self, result: Forecast) -> Floats:
        if self.clocked and result.crowd:  # which counts first-time authors too
            return result.crowd.volume / result.crowd.window
        return super().total_rates(result)

    def _clock(self, responsive: Responsive) -> Clock:
        """With the last silence since the fit."""
        clock = responsive.clock
        start, stop = self.learnt.silence.tolist() if self.learnt else (0, 0)
        return msgspec.structs.replace(clock, silences=(*clock.silences, (start, stop))) if start < stop else clock

    def _personal(self, state: State, prior: Forecast) -> Forecast:
        adaptive = self.adaptive
        known = positions(self.users, state.users)
        path = self.network.from_state(state, prior.horizons)
        network = NetworkView(np.zeros(prior.opinion.shape), np.zeros(len(state.users)))
        network.sentiment[:, known] = self.model.expected_sentiment(path.opinion)
        network.reliance[known] = path.reliance * adaptive.posted
        network = NetworkView(*np.broadcast_arrays(*network))
        graph = _renumbered(adaptive.graph, known, len(state.users))
        listen = heard_in(state.narrowed(adaptive.half_lives), graph, adaptive.hearing)

        def fill_range(first: int, stop: int) -> None:
            part = slice(first, stop)
            self._fill(prior, part, listen(part), network.pick((slice(None), part)))

        wanted = self.wanted or len(state.users)
        on_threads(fill_range, list(pairwise([*range(0, wanted, _USERS_AT_ONCE), wanted])))
        prior.is_prior[known] = False
        prior.is_prior[state.records[:, COUNT] > 0] = False
        if self.clocked:
            np.copyto(prior.intensity, self.clocked.intensities(state, prior.horizons), where=~prior.is_prior)
        else:
            np.copyto(prior.intensity, self._newcomer_intensities(state, prior.horizons), where=~prior.is_prior)
            prior.intensity[:, known] = path.intensity
        return replace(prior, diverged_at=path.diverged_at)

    def _fill(self, result: Forecast, users: slice, heard: Heard, network: NetworkView) -> None:
        features = self.adaptive.features(heard)
        adjustment = self.adjustment()
        for row, horizon in enumerate(result.horizons):
            expected = self._expected(heard, features, horizon, network.pick(row), adjustment)
            fill(result, (row, users), self.model.opinion_for(expected.mean), expected)

    def _expected(
        self, heard: Heard, features: Floats, horizon: float, network: NetworkView, adjustment: Adjustment
    ) -> Expectation:
        adaptive = self.adaptive
        stage = adaptive.stage(horizon)
        unshifted = adaptive.unshifted(heard, features, stage, network)
        return adaptive.expectation(heard, unshifted, stage, adaptive.shares(horizon), adjustment)

    def _adjusted(
        self,
        earlier: State,
        messages: Messages,
        targets: Messages,
        horizon: float,
        adjustments: Adjustment,
        progress: Progress,
    ) -> Expectation:
        result = np.empty((len(Expectation._fields), len(targets)))
        for rows, heard, network in self._replayed(earlier, messages, targets, horizon, progress):
            result[:, rows] = self._expected(
                heard, self.adaptive.features(heard), horizon, network, adjustments.pick(rows)
            )
        return Expectation(*result)

    def _newcomer_intensities(self, state: State, horizons: Floats) -> Floats:
        """A newcomer excites only herself: l' = ν(μ − l) + b·l."""
        base, own = self.adaptive.newcomer_rates
        ahead = horizons[:, None]
        now = base + own * state.traces(self.model.rate_half_life)[1]
        fading = (own - self.model.nu) * ahead
        return np.asarray(now * np.exp(fading) + self.model.nu * base * ahead * exprel(fading))

    def _replayed(
        self, earlier: State, messages: Messages, targets: Messages, horizon: float, progress: Progress
    ) -> Iterator[tuple[slice, Heard, NetworkView]]:
        """What the targets' authors had heard a horizon before them, some rows at a time."""
        from ..features.replay import Replay  # here, so that forecasting from a state needs no compiler

        adaptive = self.adaptive
        known, opinion, reliance = self._network_at(earlier, messages, targets, horizon, progress)
        network = NetworkView(np.zeros(len(targets)), np.zeros(len(targets)))
        network.sentiment[known] = self.model.expected_sentiment(opinion)
        network.reliance[known] = (
            reliance * adaptive.posted[positions(earlier.users, self.users)[targets.author[known]]]
        )
        size = len(earlier.users)
        graph = DatedGraph.always(_renumbered(adaptive.graph, positions(self.users, earlier.users), size), size)
        replay = Replay(earlier.narrowed(adaptive.half_lives), messages, adaptive.hearing)
        for start in range(0, len(targets), ROWS_AT_ONCE):
            progress("Forecasting", start / len(targets))
            rows = slice(start, start + ROWS_AT_ONCE)
            yield rows, replay.heard(graph, targets.author[rows], targets.time[rows] - horizon), network.pick(rows)

    def _follow(
        self, learnt: Learnt, earlier: State, messages: Messages, moments: Floats, only: np.ndarray | None = None
    ) -> Followed:
        """Predict, score and learn each new message."""
        from ..features.replay import Replay  # here, so that forecasting from a state needs no compiler
        from .learner import Learner

        adaptive = self.adaptive
        mixed, order = mixed_ties(messages)
        voices = Replay(earlier.narrowed(adaptive.half_lives), mixed, adaptive.hearing).voices(_OUT_OF_TURN)
        del mixed  # with any tie it is a copy
        heeded = (messages.time > learnt.time) & (voices > _FAINTEST_VOICE) & (True if only is None else only[order])
        new = order[heeded]
        lessons = messages[new]
        voices = voices[heeded]
        learner = Learner(learnt, adaptive, adaptive.stages[0].band, self._votes, lessons.time, moments)
        served = np.empty((len(lessons), len(adaptive.stages)))
        widths = np.empty(len(lessons))
        for rows, heard, network in self._replayed(earlier, messages, lessons, 0.0, silent):
            features = adaptive.features(heard)
            expected = np.column_stack(
                [adaptive.unshifted(heard, features, stage, network) for stage in adaptive.stages]
            )
            sizes = adaptive.error_size(heard, expected[:, 0], adaptive.stages[0])
            before = learner.take(rows, lessons.sentiment[rows], voices[rows], expected, sizes)
            served[rows] = np.clip(expected + before.shift, before.bounds[:, :1], before.bounds[:, 1:]) - before.shift
            widths[rows] = before.widths.mean(axis=1)
        return Followed(learner.learnt, learner.adjustments, new, voices, served, widths)


def _renumbered(graph: Sparse, places: Ints, size: int) -> Sparse:
    """The graph with user i at `places[i]`, among `size` users."""
    starts = np.append(graph.indptr, np.full(size - len(places), graph.nnz, graph.indptr.dtype))
    if (places == np.arange(len(places))).all():
        return sparse.csr_array((graph.data, graph.indices, starts), shape=(size, size))
    moved = sparse.csr_array((graph.data, places.astype(np.int32)[graph.indices], starts), shape=(size, size))
    source = np.full(size, size - 1)  # if some users are not in the graph, the last row is empty
    source[places] = np.arange(len(places))
    return moved[source]
