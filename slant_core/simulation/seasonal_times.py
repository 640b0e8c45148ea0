"""Drawing times from seasonal rates. Each own term is drawn at its highest, and thinned to its value in time."""

import numpy as np

from ..forecasting.online import OnlineState
from ..forecasting.rates import SeasonalRates
from ..history.past import HOUR
from ..history.state import State, decays
from ..model.seasonality import WEEK_HOURS
from ..numerics.arrays import Floats, Ints
from .adaptive_sentiments import AdaptiveSimulator
from .simulator import Events, joined, traces_at


class SeasonalSimulator(AdaptiveSimulator):
    def __init__(self, rates: SeasonalRates, online: OnlineState, state: State, random: np.random.Generator) -> None:
        super().__init__(rates.model, online, state, random)
        self._rates = rates
        self._weights = rates.weights()
        self._floor = rates.stages[0].floor
        self._begins = rates.beginning(state)
        self._decays = decays(rates.adaptive.half_lives)
        self._counts = rates.counts(self.state.narrowed(rates.adaptive.half_lives))
        # Within an hour the exposure only rises or only falls, so its least is at one of the two ends.
        hours = HOUR * np.arange(WEEK_HOURS + 1, dtype=np.float64)
        per_count = rates.levels(hours, hours).per_count
        self._highest = (
            np.maximum(per_count[1:], per_count[:-1]) * rates.seasonality.seasonal_factor(hours[:-1])[:, None]
        ).max(axis=0)

    def times(self, duration: float, runs: int, keep: int | None = None) -> Events:
        # A cap may end a very long duration early, so only as much time is drawn as the cap is likely to need.
        reach = duration if keep is None else keep / self._rates.seasonality.usual
        while reach < duration:
            if len((events := super().times(reach, runs, keep)).time) == keep:
                return events
            reach *= 4
        return super().times(duration, runs, keep)

    def intensities(self, events: Events, runs: int, horizons: Floats) -> Floats:
        moments = self.state.time + horizons
        per_count, per_usual = self._rates.levels(moments, self._begins)
        own = self._floor + self._rates.usual * (per_usual @ self._weights.T)
        for j, decay in enumerate(self._decays):
            counts = traces_at(horizons, events, runs, np.ones(len(events.time)), self._counts[:, j], decay)
            own = own + counts * np.outer(per_count[:, j], self._weights[:, j])
        excitation = super().intensities(events, runs, horizons) - self.model.mu
        return np.asarray(self._rates.seasonality.seasonal_factor(moments)[:, None] * own + excitation)

    def _spontaneous(self, duration: float, runs: int, keep: int | None) -> tuple[Ints, Floats]:
        """From the floor and the usual rates, and then what each user's own past adds."""
        rates = self._rates
        most = max(rates.seasonality.profile) * (self._floor + rates.usual * self._weights.sum(axis=1))
        authors = self._repeat(most * duration * runs)
        times = self.random.uniform(0, duration, len(authors))
        assumed = (rates.levels(self.state.time + times, self._begins).per_usual * self._weights[authors]).sum(axis=1)
        actual = rates.seasonality.seasonal_factor(self.state.time + times) * (
            self._floor + rates.usual[authors] * assumed
        )
        kept = self.random.random(len(times)) * most[authors] < actual
        past = Events(np.zeros(len(most), np.int64), np.arange(len(most)), np.zeros(len(most)))
        owed = self._own_children(past, self._counts * runs, duration)
        return np.append(authors[kept], owed.author), np.append(times[kept], owed.time)

    def _children(self, parents: Events, end: float) -> Events:
        return joined([super()._children(parents, end), self._own_children(parents, np.ones(1), end)])

    def _own_children(self, parents: Events, counts: Floats, end: float) -> Events:
        """What these parents, each standing for so many messages by half-life, set off in their own authors."""
        in_time = -np.expm1(-np.outer(end - parents.time, self._decays))
        brood = counts * self._weights[parents.author] * self._highest / self._decays * in_time
        parent, j = np.divmod(self._repeat(brood.ravel()), len(self._decays))
        delays = -np.log1p(-self.random.random(len(parent)) * in_time[parent, j]) / self._decays[j]
        children = parents.pick(parent)._replace(time=np.minimum(parents.time[parent] + delays, end))
        moments = self.state.time + children.time
        per_count = self._rates.levels(moments, self._begins).per_count[np.arange(len(j)), j]
        return children.pick(
            self.random.random(len(j)) * self._highest[j] < self._rates.seasonality.seasonal_factor(moments) * per_count
        )
