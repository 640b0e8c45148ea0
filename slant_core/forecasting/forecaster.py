"""The one interface to every kind of model. By itself it serves the prior, which needs no model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ..data import Messages
from ..features.crowd import crowd_in
from ..features.voice import Hearing
from ..history.record import COUNT, FIRST, LAST
from ..history.state import State
from ..model.bands import Expectation, normal_expectation
from ..model.clock import Clock
from ..model.crowd import Crowd, CrowdRule, stacked
from ..model.learnt import Learnt
from ..numerics.arrays import Floats, Progress, positions, silent
from .result import CROWD_WINDOW, Forecast

_FOR_EVER = 1e12  # as a half-life, it stands for the undecayed totals


class Forecaster:
    """`learnt` is what it has made of the messages since the fit, or None if it does not learn.

    Every state that it is given must hold its `users`; `arranged` sees to that.
    """

    users: Sequence[str] = ()
    half_lives: tuple[float, ...] = ()
    usual_by_memory: Floats = np.zeros(0)
    learnt: Learnt | None = None
    learnt_of_subjects: Mapping[str, Learnt] = MappingProxyType({})

    def arranged(self, state: State) -> State:
        """The state's users, followed by those of the model's who are not among them."""
        missing = np.flatnonzero(positions(self.users, state.users) < 0).tolist()
        return state.among([*state.users, *(self.users[i] for i in missing)]) if missing else state

    def forecast(self, state: State, horizons: Floats, window: float | None = CROWD_WINDOW) -> Forecast:
        """Every user of the state and, given a window, the crowd and the subjects."""
        result = self._personal(state, self._prior(state, state.users, horizons))
        return replace(result, crowd=self.crowd(state, horizons, window)) if window else result

    def stranger(self, state: State, horizons: Floats) -> Forecast:
        """One user of whom nothing is known."""
        return self._prior(state, [""], horizons)

    def crowd(self, state: State, horizons: Floats, window: float) -> Crowd:
        rule = self.crowd_rule(state)
        lives = state.half_lives and rule.half_lives
        traces = crowd_in(state.narrowed(lives), self.hearing(state), rule.mean)
        return stacked([rule.forecast(traces, horizon, window) for horizon in horizons.tolist()], np.hstack)

    def crowd_rule(self, state: State) -> CrowdRule:
        population = state.population()
        rate = population.rate * state.authors
        first, last, count = state.everyone[[FIRST, LAST, COUNT]].tolist()
        clock = Clock.flat(rate, max(first, last - count / rate) if rate else first)
        return CrowdRule(
            clock, tuple(sorted(state.half_lives)) or (_FOR_EVER,), population.sentiment, population.deviation
        )

    def hearing(self, state: State) -> Hearing:
        return Hearing.among(state.authors)

    def learn(self, earlier: State, messages: Messages) -> None:
        """Take in the messages that follow a state. Their authors are numbered like its users."""

    def backtest(
        self, earlier: State, messages: Messages, first: int, horizon: float, progress: Progress = silent
    ) -> Expectation:
        """For each message from row `first` on, what was expected strictly before a horizon earlier.

        The messages follow the state, and their authors are numbered like its users.
        """
        raise NotImplementedError

    def expected_sentiment(self, opinion: Floats) -> Floats:
        """The mean sentiment of a message whose author has this forecast opinion."""
        return opinion

    def total_rates(self, result: Forecast) -> Floats:
        """By horizon, how many messages a second one of its forecasts expects in all."""
        return np.asarray(result.intensity.sum(axis=1))

    def _personal(self, state: State, prior: Forecast) -> Forecast:
        """Fill in what is known of each user."""
        return prior

    def _prior(self, state: State, users: Sequence[str], horizons: Floats) -> Forecast:
        shape = (len(horizons), len(users))
        opinion, expected = self._population(state)
        low, high, positive, negative = (np.full(shape, value) for value in expected[1:])
        return Forecast(
            users=users,
            time=state.time,
            horizons=horizons,
            opinion=np.full(shape, opinion),
            intensity=np.full(shape, state.population().rate),
            low=low,
            high=high,
            p_positive=positive,
            p_negative=negative,
            is_prior=np.ones(len(users), dtype=bool),
        )

    def _population(self, state: State) -> tuple[Floats, Expectation]:
        """The opinion of a user of whom nothing is known, and what to expect of her."""
        population = state.population()
        normal = normal_expectation(np.array(population.sentiment), np.array(population.deviation))
        positive = np.array(population.positive_share)
        negative = np.minimum(normal.p_negative, 1 - positive) if state.everyone[COUNT] else 1 - positive
        return normal.mean, normal._replace(p_positive=positive, p_negative=negative)
