"""Regularised rates: a mix of shared and personal models, weighted by held-out likelihood.

Every component is linear in K, so the mix is again a Hawkes model with one μ and one B.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Floats, Progress, Sparse, share, with_weights
from ...numerics.spectrum import radius_or
from ..estimation.mixture import solve_mixture
from ..estimation.problem import Window
from ..estimation.rates import Rates, fit_rates
from ..estimation.selection import split
from ..estimation.shards import sample

_MAX_BRANCHING = 0.98
_WELL_KNOWN = 30  # messages, at which a user's own fit is half in one component and half in the other
_UNVALIDATED_BACKGROUND = 0.1


class Component(NamedTuple):
    mu: Floats
    B: Sparse


class PooledRates(NamedTuple):
    half_life: float
    mu: Floats
    B: Sparse
    newcomer: tuple[float, float]
    personal: Rates


def fit_pooled_rates(window: Window, excitable: Sparse, half_lives: Sequence[float], progress: Progress) -> PooledRates:
    half_life, mix = _validated(*sample(window, excitable), half_lives, progress)
    nu = math.log(2) / half_life
    personal = fit_rates(window, excitable, nu, share(progress, "Fitting rates", 0, 1))
    mu = np.zeros(window.population)
    excitation = np.zeros(excitable.nnz)
    for weight, component in zip(mix, _components(window, excitable, personal), strict=True):
        mu += weight * component.mu
        excitation += weight * component.B.data
    (base, own), _ = _mix(window, islice(_components(window, excitable, personal), 2), nu)
    mean_rate = window.inside.sum() / (window.population * (window.end - window.start))
    newcomer = float(base * mean_rate), float(min(own, _MAX_BRANCHING * nu))
    excitation *= _MAX_BRANCHING * nu / radius_or(_MAX_BRANCHING * nu, with_weights(excitable, excitation))
    return PooledRates(half_life, mu, with_weights(excitable, excitation), newcomer, personal)


def _validated(
    window: Window, excitable: Sparse, half_lives: Sequence[float], progress: Progress
) -> tuple[float, Floats]:
    """The half-life and the mix that explain later messages best."""
    parts = split(window)
    half_life = half_lives[len(half_lives) // 2]
    mix = np.array([_UNVALIDATED_BACKGROUND, 0, 0, 0, 1 - _UNVALIDATED_BACKGROUND, 0, 0])
    candidates = half_lives if excitable.nnz else [half_life]
    best = -math.inf
    for done, candidate in enumerate(candidates if parts else []):
        assert parts is not None
        decay = math.log(2) / candidate
        report = share(progress, "Choosing the rates", done, len(candidates))
        components = _components(parts.training, excitable, fit_rates(parts.training, excitable, decay, report))
        weights, score = _mix(parts.validation, components, decay)
        if score > best + 1e-6:
            half_life = candidate
            mix = weights
            best = score
    return half_life, mix


def _components(window: Window, excitable: Sparse, personal: Rates) -> Iterator[Component]:
    """Shared: a constant, her own messages, her followees' total and mean. Personal: her mean rate, her fit.

    Each has the entries of `excitable`, and they come one at a time, since each is as large as the graph.
    """
    counts = window.per_user(window.inside)
    degrees = np.diff(excitable.indptr)
    mean_rate = counts / (window.end - window.start)
    zero = np.zeros(len(counts))
    own = excitable.indices == np.repeat(np.arange(len(counts), dtype=np.int32), degrees)
    followees = np.maximum(degrees - excitable.diagonal(), 1)
    known = counts / (counts + _WELL_KNOWN)

    def component(mu: Floats, weights: np.ndarray, per_user: Floats) -> Component:
        scaled = np.repeat(per_user, degrees)
        scaled *= weights
        return Component(mu, with_weights(excitable, scaled))

    yield component(zero + mean_rate[: window.population].mean(), own, zero)
    yield component(zero, own, zero + 1)
    yield component(zero, ~own, zero + 1)
    yield component(zero, ~own, 1 / followees)
    yield component(mean_rate, own, zero)
    for part in (known, 1 - known):
        yield component(part * personal.mu, personal.weights, part)


def _mix(window: Window, components: Iterable[Component], decay: float) -> tuple[Floats, float]:
    """The weights of highest likelihood over the window, and that likelihood."""
    timelines = window.timelines
    inside = window.inside
    users = timelines.author[inside]
    times = timelines.time[inside]
    tallies = timelines.tallies(decay)
    exposure = window.exposure(decay)
    span = window.end - window.start
    rates = []
    counts = []
    for mu, B in components:
        rates.append(mu[users] + timelines.heard_by(B, tallies, users, times))
        counts.append((mu * span + B @ exposure)[: window.population].sum())
    rows = np.array(rates)
    expected = np.array(counts)
    per_expected = np.divide(1, expected, out=np.zeros(len(expected)), where=expected > 1e-100)
    explained, _ = solve_mixture(rows * per_expected[:, None])
    explained[0] = max(explained[0], 1)  # anyone may post, so no rate is zero
    return explained * per_expected, float(np.log(explained * per_expected @ rows).sum() - explained.sum())
