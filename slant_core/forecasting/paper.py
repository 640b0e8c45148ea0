"""Forecasts by the paper's formulas."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import exprel

from ..data import Messages
from ..history.state import State, advanced
from ..model.bands import Expectation, normal_expectation, two_valued_expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats, Progress, positions, silent, with_weights
from ..numerics.integration import TOLERANCE
from ..numerics.sparse_products import multiplier
from .forecaster import Forecaster
from .network import Network
from .own_rates import Background, constant_background
from .result import Forecast, fill

if TYPE_CHECKING:
    from ..history.timelines import Timelines


class PaperForecaster(Forecaster):
    """`tolerance` is that of the equations in a backtest."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.users = model.users
        self.half_lives = model.half_lives
        self.network = Network(model)
        self.tolerance = TOLERANCE

    def taught_model(self) -> Model:
        """The same version of the model, which goes on from what has been learnt."""
        return self.model

    def backtest(
        self, earlier: State, messages: Messages, first: int, horizon: float, progress: Progress = silent
    ) -> Expectation:
        """Strangers get the prior as of row `first`. The bands leave out what the horizon adds."""
        known, opinion, _ = self._network_at(earlier, messages, messages[first:], horizon, progress)
        authors = positions(messages.users, self.users)[messages.author[first:][known]]
        _, prior = self._population(advanced(earlier, messages[:first], earlier.time))
        result = np.tile(np.array(prior)[:, None], len(known))
        result[:, known] = self._expectation(opinion, self.model.sigma[authors])
        return Expectation(*result)

    def nowcasts(self, messages: Messages, timelines: "Timelines") -> Floats:
        """The opinion behind each entry of the timelines, which hold these messages as far as the model knows them."""
        model = self.model
        return model.alpha[timelines.author] + timelines.heard(model.A, timelines.sums(model.omega))

    def background(self, timelines: "Timelines", start: float, end: float) -> Background:
        """The part of the rates that is not B·K."""
        return constant_background(self.model.mu, timelines, start, end)

    def intensities(self, state: State, horizons: Floats) -> Floats:
        """Those of `forecast`, alone."""
        return self.forecast(state, horizons, None).intensity

    def expected_sentiment(self, opinion: Floats) -> Floats:
        return self.model.expected_sentiment(opinion) if self.model.sentiment == "logistic" else opinion

    def _personal(self, state: State, prior: Forecast) -> Forecast:
        model = self.model
        known = positions(self.users, state.users)
        path = self.network.from_state(state, prior.horizons)
        deviation = np.sqrt(model.sigma**2 + self._variance_added(path.opinion, path.intensity, prior.horizons))
        fill(prior, (slice(None), known), path.opinion, self._expectation(path.opinion, deviation))
        prior.intensity[:, known] = path.intensity
        prior.is_prior[known] = False
        return replace(prior, diverged_at=path.diverged_at)

    def _variance_added(self, opinion: Floats, intensity: Floats, horizons: Floats) -> Floats:
        """By followees' future messages, without their effect on each other."""
        model = self.model
        if model.sentiment == "logistic":
            return np.zeros(opinion.shape)
        shocks = np.ascontiguousarray((intensity * (model.sigma**2 + opinion**2)).T)
        per_second = multiplier(with_weights(model.A, model.A.data**2))(shocks).T
        return np.asarray(per_second * (horizons * exprel(-2 * model.omega * horizons))[:, None])

    def _expectation(self, opinion: Floats, deviation: Floats) -> Expectation:
        if self.model.sentiment == "logistic":
            return two_valued_expectation(self.model.expected_sentiment(opinion))
        return normal_expectation(opinion, deviation)

    def _population(self, state: State) -> tuple[Floats, Expectation]:
        mean, expected = super()._population(state)
        if self.model.sentiment == "logistic":
            return self.model.opinion_for(mean), two_valued_expectation(mean)
        return mean, expected

    def _network_at(
        self, earlier: State, messages: Messages, targets: Messages, horizon: float, progress: Progress
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Which of the targets are by the model's users and, for those, the opinion and the reliance."""
        from ..history.timelines import Timelines  # here, so that forecasting from a state needs no compiler

        authors = positions(messages.users, self.users)[targets.author]
        known = authors >= 0
        if not self.model.A.nnz:
            return known, self.model.alpha[authors[known]], np.ones(known.sum())
        timelines = Timelines(messages.among(self.users), earlier.among(self.users))
        origins = targets.time[known] - horizon
        return known, *self.network.from_origins(timelines, authors[known], origins, horizon, self.tolerance, progress)
