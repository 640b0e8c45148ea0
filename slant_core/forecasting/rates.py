"""The part of a user's rate that their own history and the seasonality give: all but B·K."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import msgspec
import numpy as np

from ..features.crowd import crowd_in
from ..history.record import COUNT, FIRST
from ..history.state import State, decays, discounted
from ..model.adaptive import Adaptive, Responsive
from ..model.learner_state import LearnerState
from ..model.parameters import Model
from ..model.rates import Levels, RateStage, by_memory, levels_at, memories
from ..model.seasonality import Seasonality
from ..numerics.arrays import Floats, positions
from ..numerics.slots import Slots
from ..numerics.sparse_products import multiplier
from .result import Forecast

if TYPE_CHECKING:
    from ..history.timelines import Timelines


class Background(NamedTuple):
    """Over a window: per entry of some timelines, the rate and its integral so far; per user, the whole integral."""

    rates: Floats
    integrals: Floats
    totals: Floats


def background_of(
    model: Model, learnt: LearnerState | None, timelines: "Timelines", start: float, end: float
) -> Background:
    """The part of the rates that is not B·K."""
    if seasonal := SeasonalRates.of(model, learnt):
        return seasonal.background(timelines, start, end)
    rates = model.mu[timelines.author]
    return Background(rates, rates * (timelines.time - start), model.mu * (end - start))


def total_rates(model: Model | None, result: Forecast) -> Floats:
    """By horizon, how many messages a second one of the model's forecasts expects in all."""
    if model and SeasonalRates.of(model, None) and result.crowd:  # which counts first-time authors too
        return result.crowd.volume / result.crowd.window
    return np.asarray(result.intensity.sum(axis=1))


def seasonality_of(responsive: Responsive, learnt: LearnerState | None) -> Seasonality:
    """With the last silence since the fit."""
    seasonality = responsive.seasonality
    start, stop = learnt.silence.tolist() if learnt else (0, 0)
    return (
        msgspec.structs.replace(seasonality, silences=(*seasonality.silences, (start, stop)))
        if start < stop
        else seasonality
    )


def usual_by_memory(adaptive: Adaptive) -> Floats:
    """The usual rate of all the users who have each half-life as their memory."""
    usual = np.zeros(1) if adaptive.usual is None else adaptive.usual
    lives = adaptive.half_lives
    return np.asarray(np.bincount(memories(usual, lives), usual + 1e-100, len(lives)), np.float64)


@dataclass(frozen=True, eq=False)
class SeasonalRates:
    """The rule of `model.rates`, applied."""

    model: Model
    adaptive: Adaptive
    seasonality: Seasonality
    stages: Sequence[RateStage]
    usual: Floats

    @classmethod
    def of(cls, model: Model, learnt: LearnerState | None) -> Self | None:
        """None where rates are not seasonal."""
        adaptive = model.adaptive
        if not (adaptive and adaptive.responsive and adaptive.responsive.rates) or adaptive.usual is None:
            return None
        usual = adaptive.tuning.discount.of_usual(adaptive.usual)
        return cls(model, adaptive, seasonality_of(adaptive.responsive, learnt), adaptive.responsive.rates, usual)

    def counts(self, state: State) -> Floats:
        """By user and half-life, the K that a level is made of. The state has the model's own half-lives."""
        return discounted(state.faded[:, 1, :-1], state, decays(state.half_lives), self.adaptive.tuning.discount.share)

    def weights(self) -> Floats:
        """At horizon 0, by user of the model and half-life."""
        return by_memory(np.array(self.stages[0].weights))[memories(self.usual, self.adaptive.half_lives)]

    def beginning(self, state: State) -> Floats:
        return self.seasonality.beginning(state.everyone[[FIRST]], state.everyone[[COUNT]], np.array([state.time]))

    def levels(self, times: Floats, begins: Floats) -> Levels:
        return levels_at(self.seasonality, times, begins, self.adaptive.half_lives)

    def intensities(self, state: State, horizons: Floats, usual_by_memory: Floats) -> Floats:
        """The whole rate, by horizon and user of the state. It is scaled if the stream has outrun the rule.

        `usual_by_memory` is of the whole population, even where the model is a part of it.
        """
        model = self.model
        lives = self.adaptive.half_lives
        known = positions(model.users, state.users)
        usual = np.zeros(len(state.users))
        usual[known] = self.usual
        now = self.seasonality.complete_at(np.array([state.time]))
        per_count, per_usual = self.levels(now, self.beginning(state))
        per_count = per_count * np.exp(decays(lives) * (state.time - now))
        by_half_life = state.narrowed(lives)
        levels = self.counts(by_half_life) * per_count + usual[:, None] * per_usual
        memory = memories(usual, lives)
        levels = np.take_along_axis(levels, np.minimum(np.arange(len(lives)), memory[:, None]), axis=1)
        excitation = np.zeros(len(state.users))
        if model.B.nnz:
            excitation[known] = multiplier(model.B)(state.traces(model.rate_half_life)[1][known])

        shares = np.array([self.adaptive.shares(horizon) for horizon in horizons])
        weights = shares @ [stage.weights for stage in self.stages]
        floors = shares @ [stage.floor for stage in self.stages]
        excitable = shares @ [stage.excitation for stage in self.stages]
        own = self.seasonality.seasonal_factor(now + horizons)[:, None] * (floors[:, None] + weights @ levels.T)

        crowd = crowd_in(by_half_life, self.adaptive.weight_cap, self.adaptive.scale.mean)
        rule = self.adaptive.crowd_rule(self.seasonality)
        without_floods = rule.volume.features(crowd._replace(messages=crowd.author_weights))
        crowd_levels = crowd.author_weights[:, :-1] * per_count + self.seasonality.usual * per_usual
        for row, horizon in enumerate(horizons.tolist()):
            in_effect = usual_by_memory @ by_memory(weights[row] + 1e-100)
            assumed = np.maximum(crowd_levels @ in_effect / max(in_effect.sum(), 1e-300), 1e-100)
            own[row] *= rule.volume.correction(without_floods, assumed, horizon)
        return np.asarray(own + np.outer(excitable, excitation))

    def background(self, timelines: "Timelines", start: float, end: float) -> Background:
        """At horizon 0. The timelines are of the model's users. Integrals take the seasonal factors as steps."""
        author = timelines.author
        time = timelines.time
        earlier = timelines.earlier.everyone if timelines.earlier else None
        first = timelines.since if earlier is None else earlier[FIRST]
        count = len(time) + (0 if earlier is None else earlier[COUNT])
        begins = self.seasonality.beginning(np.array([first]), np.array([count]), np.array([end]))
        slots = Slots(start, end)
        seasonal_factor = self.seasonality.seasonal_factor(slots.middles)
        in_slots = self.levels(slots.middles, begins)
        moments, moment = np.unique(time, return_inverse=True)
        at_entries = self.levels(moments, begins)

        discount = self.adaptive.tuning.discount.share
        floor = self.stages[0].floor
        rates = np.full(len(time), floor)
        integrals = floor * slots.until(seasonal_factor, time)
        totals = np.full(len(self.usual), floor * slots.until(seasonal_factor, np.array(end)))
        for j, (decay, weights) in enumerate(zip(decays(self.adaptive.half_lives), self.weights().T, strict=True)):
            tallies = timelines.tallies(decay, discount)
            counted = timelines.own(tallies, author, time) * at_entries.per_count[moment, j]
            rates += weights[author] * (counted + self.usual[author] * at_entries.per_usual[moment, j])

            assumed = seasonal_factor * in_slots.per_usual[:, j]
            # Each message adds `ahead` to the integral in the end; `value`·`ahead` of the sum is still to come.
            ahead = slots.after(seasonal_factor * in_slots.per_count[:, j], decay, np.append(time, timelines.since))
            owed = tallies.initial * ahead[-1]
            running = np.append(0, np.cumsum(ahead[:-1] * timelines.marks(discount)))
            so_far = running[1:] + (owed - running[timelines.start[:-1]])[author] - tallies.value * ahead[:-1]
            integrals += weights[author] * (so_far + self.usual[author] * slots.until(assumed, time))
            whole = owed + np.diff(running[timelines.start])
            totals += weights * (whole + self.usual * slots.until(assumed, np.array(end)))
        return Background(rates * self.seasonality.seasonal_factor(time), integrals, totals)
