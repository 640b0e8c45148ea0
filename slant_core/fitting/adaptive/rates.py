"""Fitting seasonal rates: for each horizon, the mix of components under which later messages are likeliest.

A user's components are a floor, a level at each half-life, and three kinds of excitation: by the followees'
total, by their mean, and by the user's own maximum-likelihood fit. Bursts and floods are weighed down.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...features.author_weights import author_weights_by_count
from ...history.past import HOUR
from ...history.record import COUNT, FIRST
from ...history.state import decays
from ...history.timelines import Timelines
from ...hyperparameters.fitting import RATE_FITS
from ...model.rates import Discount, RateStage, levels_at, memories
from ...numerics.arrays import Floats, Ints, Progress, Sparse, share, with_weights
from ...numerics.jit import kernel
from ...numerics.slots import Slots
from ...numerics.spectrum import radius_or
from ..estimation.mixture import solve_mixture
from ..estimation.problem import Window
from ..estimation.rates import Rates, fit_rates
from ..estimation.shards import sample
from .sampling import sample_by_weight
from .seasonality import Calendar

_KINDS = 3  # of excitation


class FittedRates(NamedTuple):
    """With excitation B, a background of `mu` gives each user their usual rate."""

    half_life: float
    mu: Floats
    B: Sparse
    usual: Floats
    stages: tuple[RateStage, ...]
    gap: float
    unconverged: Ints
    discount: Discount = Discount()


class Component(NamedTuple):
    """Its rate at each judged message, and how many messages it expects in all."""

    rates: Floats
    total: float


def fit_seasonal_rates(
    window: Window,
    excitable: Sparse,
    calendar: Calendar,
    half_lives: Sequence[float],
    horizons: Sequence[float],
    candidates: Sequence[float],
    progress: Progress,
) -> FittedRates:
    """`candidates` are those for B's half-life. With nothing excitable, rates are constant."""
    usual = usual_rates(window, calendar)
    half_life = candidates[len(candidates) // 2]
    settled = np.zeros(len(usual), np.int64)
    nothing = sparse.csr_array(excitable.shape)
    if not excitable.nnz:
        return FittedRates(half_life, usual, nothing, usual, (), 0.0, settled)
    validation = RateValidation.of(*sample(window, excitable), calendar, half_lives)
    if validation is None:
        floor = RATE_FITS.highest_floor * float(usual.mean())
        priors = tuple(RateStage(tuple(_prior_weights(half_lives, each).tolist()), floor, 0.0) for each in horizons)
        return FittedRates(half_life, usual, nothing, usual, priors, 0.0, settled)

    half_life, mix, tried = validation.choose_excitation(candidates, progress)
    discount = _discount(validation.discount, window, calendar)
    nu = math.log(2) / half_life
    stages = list[RateStage]()
    for horizon in horizons:
        progress("Fitting the seasonal rates", len(stages) / len(horizons))
        stages.append(validation.stage(horizon, tried, nu))
    if not tried.nnz:
        return FittedRates(half_life, usual, nothing, usual, tuple(stages), 0.0, settled, discount)

    del validation, tried  # their sample's followees wrote most of the messages, and holds a copy of those
    personal = fit_rates(window, excitable, nu, share(progress, "Fitting rates", 0, 1))
    excitation = _mixed(window, excitable, personal, mix, nu)
    mu = np.maximum(usual - excitation @ usual / nu, stages[0].floor)
    return FittedRates(
        half_life, mu, excitation, usual, tuple(stages), float(personal.gap.max()), personal.unconverged, discount
    )


def usual_rates(window: Window, calendar: Calendar) -> Floats:
    """Each user's messages per second, deseasonalised and without bursts and silences."""
    lines = window.timelines
    counts = window.per_user((lines.time >= window.start) * (lines.time <= window.end) * calendar.calm(lines.time))
    return counts / _exposure(window, calendar)


def _exposure(window: Window, calendar: Calendar) -> float:
    return calendar.exposure(window.start, window.end + HOUR * calendar.seasonality.coarse)


def _discount(share: float, window: Window, calendar: Calendar) -> Discount:
    return Discount(share, share / _exposure(window, calendar))


class RateValidation:
    """Personal fits and usual rates come from the window's earlier part, and are judged on its later one."""

    def __init__(
        self, window: Window, cut: float, excitable: Sparse, calendar: Calendar, half_lives: Sequence[float]
    ) -> None:
        lines = window.timelines
        self._training = replace(window, end=math.nextafter(cut, -math.inf))
        self._cut = cut
        self._window = window
        self._own_lines = lines.only(np.arange(len(lines.counts)) < window.population)  # the others are only followees
        self._excitable = excitable
        self._calendar = calendar
        self._half_lives = half_lives
        self._usual = usual_rates(self._training, calendar)
        self._memory = memories(self._usual, half_lives)
        counts = window.per_user(window.inside * calendar.calm(lines.time))
        self._author_weights = author_weights_by_count(counts)
        self._author_weights[window.population :] = 0

        weights = window.inside * (lines.time >= cut) * calendar.calm(lines.time) * self._author_weights[lines.author]
        rows, self._stride = sample_by_weight(weights, RATE_FITS.most_rows)
        self._users = lines.author[rows]
        self._times = lines.time[rows]
        self._first_posts = np.full(len(counts), np.inf)
        self._first_posts[lines.counts > 0] = lines.time[lines.start[:-1][lines.counts > 0]]
        if lines.earlier:
            before = lines.earlier.records[:, COUNT] > 0
            self._first_posts[before] = lines.earlier.records[before, FIRST]
        self.discount = self._likeliest_discount()

    @classmethod
    def of(
        cls, window: Window, excitable: Sparse, calendar: Calendar, half_lives: Sequence[float]
    ) -> "RateValidation | None":
        """None if there are too few messages to part."""
        times = np.sort(window.timelines.time[window.inside])
        if len(times) < RATE_FITS.fewest_messages:
            return None
        so_far = np.cumsum(calendar.calm(times))
        cut = float(times[np.searchsorted(so_far, RATE_FITS.training_share * so_far[-1])])
        return cls(window, cut, excitable, calendar, half_lives) if times[0] < cut < window.end else None

    def choose_excitation(self, half_lives: Sequence[float], progress: Progress) -> tuple[float, Floats, Sparse]:
        """The best half-life, its mix of the three kinds, and their B for the earlier part; empty if it is no use."""
        own = self._own_components(0.0, self.discount)
        trials = []
        for done, half_life in enumerate(half_lives):
            nu = math.log(2) / half_life
            personal = fit_rates(
                self._training, self._excitable, nu, share(progress, "Choosing the rates", done, len(half_lives))
            )
            alone = (_blend(self._training, self._excitable, personal, one) for one in np.eye(_KINDS))
            kinds = self._excited(alone, nu, 0.0)
            weights, score = self._solve(own, kinds, 0.0)
            mix = weights[len(own) :]
            messages = len(own[0].rates) * self._stride
            useful = mix @ [kind.total for kind in kinds] > RATE_FITS.negligible_excitation * messages
            trials.append((score, half_life, mix * useful, personal))
        _, half_life, mix, personal = max(trials, key=lambda trial: round(trial[0], 6))
        return half_life, mix, _mixed(self._training, self._excitable, personal, mix, math.log(2) / half_life)

    def stage(self, horizon: float, excitation: Sparse, nu: float) -> RateStage:
        own = self._own_components(horizon, self.discount)
        weights, _ = self._solve(own, self._excited([excitation], nu, horizon), horizon)
        floor, *levels, excitable = weights.tolist()
        # At horizon 0, B is its own weight: simulation and the likelihood take it as it is.
        excitable = min(excitable, 1.0) if horizon else 1.0
        return RateStage(tuple(levels), floor * self._mean_rate(), excitable)

    def _likeliest_discount(self) -> float:
        whole, later = self._own_components(0.0, 0.0), self._own_components(0.0, 1.0)

        def score(share: float) -> float:
            own = [
                Component(one.rates + share * (other.rates - one.rates), one.total + share * (other.total - one.total))
                for one, other in zip(whole, later, strict=True)
            ]
            return round(self._solve(own, [], 0.0)[1], 6)

        return max(RATE_FITS.discounts, key=score)

    def _mean_rate(self) -> float:
        return float(self._usual[self._usual > 0].mean())

    def _judged(self, horizon: float) -> tuple[Ints, Floats]:
        """The authors and origins of the messages by those who had posted before their origin."""
        known = self._first_posts[self._users] < self._times - horizon
        return self._users[known], self._times[known] - horizon

    def _own_components(self, horizon: float, discount: float) -> list[Component]:
        """The floor, and then the levels."""
        lines = self._own_lines
        population = self._window.population
        usual = _discount(discount, self._training, self._calendar).of_usual(self._usual[:population])
        author_weights = self._author_weights[:population]
        seasonality = self._calendar.seasonality
        users, origins = self._judged(horizon)
        slots = Slots(self._cut - horizon, self._window.end - horizon)
        weight = seasonality.seasonal_factor(slots.middles + horizon) * self._calendar.calm(slots.middles + horizon)
        begins = np.array([seasonality.began])
        in_slots = levels_at(seasonality, slots.middles, begins, self._half_lives)
        at_origins = levels_at(seasonality, origins, begins, self._half_lives)

        levels = np.empty((len(users), len(self._half_lives)))
        totals = np.empty((population, len(self._half_lives)))
        for j, decay in enumerate(decays(self._half_lives)):
            counts = lines.own(lines.tallies(decay, discount), users, origins)
            levels[:, j] = counts * at_origins.per_count[:, j] + usual[users] * at_origins.per_usual[:, j]
            assumed = slots.until(weight * in_slots.per_usual[:, j], slots.edges[-1])
            totals[:, j] = _integrals(lines, slots, weight * in_slots.per_count[:, j], decay, discount)[:population]
            totals[:, j] += usual * assumed
        columns = np.minimum(np.arange(len(self._half_lives)), self._memory[:population, None])
        seasonal_factor = seasonality.seasonal_factor(origins + horizon)
        rates = np.take_along_axis(levels, columns[users], axis=1).T * seasonal_factor
        expected = author_weights @ np.take_along_axis(totals, columns, axis=1)
        known_for = slots.until(weight, slots.edges[-1]) - slots.until(
            weight, np.minimum(self._first_posts[:population], slots.edges[-1])
        )
        floor = Component(seasonal_factor * self._mean_rate(), float(author_weights @ known_for) * self._mean_rate())
        return [floor, *map(Component, rates, expected.tolist())]

    def _excited(self, excitations: Iterable[Sparse], nu: float, horizon: float) -> list[Component]:
        lines = self._window.timelines
        slots = Slots(self._cut - horizon, self._window.end - horizon)
        integrals = _integrals(lines, slots, self._calendar.calm(slots.middles + horizon), nu)
        tallies = lines.tallies(nu)
        return [
            Component(
                lines.followee_sums_at(each, tallies, *self._judged(horizon)),
                float(self._author_weights @ (each @ integrals)),
            )
            for each in excitations
        ]

    def _solve(self, own: Sequence[Component], others: Sequence[Component], horizon: float) -> tuple[Floats, float]:
        """The weights of highest likelihood under which the floor stays low, and that likelihood."""
        floor, *levels = own
        prior = _prior_weights(self._half_lives, horizon)
        weights, score = _likeliest([*own, *others], np.append(RATE_FITS.highest_floor, prior), self._stride)
        if weights[0] <= RATE_FITS.highest_floor:
            return weights, score
        raised = [
            Component(rates + RATE_FITS.highest_floor * floor.rates, total + RATE_FITS.highest_floor * floor.total)
            for rates, total in levels
        ]
        weights, score = _likeliest([*raised, *others], prior, self._stride)
        return np.append(RATE_FITS.highest_floor * weights[: len(levels)].sum(), weights), score


def _integrals(lines: Timelines, slots: Slots, steps: Floats, decay: float, discount: float = 0.0) -> Floats:
    """Per user, of the steps times their K."""
    ahead = slots.after(steps, decay, np.append(lines.time, lines.since))
    of_entries = np.bincount(lines.author, ahead[:-1] * lines.marks(discount), len(lines.counts))
    return np.asarray(of_entries + lines.initial_tallies(decay, discount) * ahead[-1])


def _likeliest(components: Sequence[Component], prior: Floats, stride: float) -> tuple[Floats, float]:
    """Some imagined messages draw the first components to their prior weights."""
    rates = np.array([each.rates for each in components])
    totals = np.array([each.total for each in components]) / stride
    totals[: len(prior)] += RATE_FITS.prior
    imagined = np.repeat(np.eye(len(rates), len(prior)), np.round(RATE_FITS.prior * prior).astype(int), axis=1)
    imagined[0] += 1e-9  # the solver needs its first row positive
    per_total = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 1e-100)
    rows = np.hstack([rates, imagined]) * per_total[:, None]
    explained, _ = solve_mixture(rows)
    return explained * per_total, float(np.log(explained @ rows).sum() - explained.sum())


def _prior_weights(half_lives: Sequence[float], horizon: float) -> Floats:
    """Mostly the long half-lives, and hardly those that are short beside the horizon."""
    weights = RATE_FITS.prior_growth ** np.arange(len(half_lives)) * np.divide(half_lives, np.add(half_lives, horizon))
    return np.asarray(weights / weights.sum())


def _blend(window: Window, excitable: Sparse, personal: Rates, mix: Floats) -> Sparse:
    """The three kinds in these parts, with the entries of `excitable`."""
    of_total, of_mean, of_personal = mix
    counts = window.per_user(window.inside)
    followees = np.maximum(np.diff(excitable.indptr) - excitable.diagonal(), 1)
    per_followee = of_total + of_mean / followees
    believed = of_personal * counts / (counts + RATE_FITS.well_known)
    weights = personal.weights.copy()
    _blend_rows(excitable.indptr, excitable.indices, weights, believed, per_followee)
    return with_weights(excitable, weights)


@kernel
def _blend_rows(indptr: Ints, indices: Ints, weights: Floats, factors: Floats, per_followee: Floats) -> None:
    """In place, since each temporary would be as large as the graph."""
    for user in range(len(factors)):
        for edge in range(indptr[user], indptr[user + 1]):
            weights[edge] = factors[user] * weights[edge] + per_followee[user] * (indices[edge] != user)


def _mixed(window: Window, excitable: Sparse, personal: Rates, mix: Floats, nu: float) -> Sparse:
    if not mix.any():
        return sparse.csr_array(excitable.shape)
    excitation = _blend(window, excitable, personal, mix)
    most = RATE_FITS.most_branching * nu
    np.minimum(excitation.data, most, out=excitation.data)  # the radius misses an edge that is on no cycle
    excitation.data *= most / radius_or(most, excitation)
    return excitation
