"""Regularised rates: a mix of shared and personal models, weighted by held-out likelihood.

Every component is linear in K, so the mix is again a Hawkes model with one μ and one B.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Progress, Sparse, share
from ..estimation.mixture import solve_mixture
from ..estimation.problem import Window, with_weights
from ..estimation.rates import Rates, fit_rates
from ..estimation.selection import split
from ..spectrum import radius_or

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
    parts, half_life = split(window), half_lives[len(half_lives) // 2]
    mix = np.array([_UNVALIDATED_BACKGROUND, 0, 0, 0, 1 - _UNVALIDATED_BACKGROUND, 0, 0])
    candidates, best = half_lives if excitable.nnz else [half_life], -math.inf
    for done, candidate in enumerate(candidates if parts else []):
        assert parts is not None
        decay, report = math.log(2) / candidate, share(progress, "Choosing the rates", done, len(candidates))
        components = _components(parts.training, excitable, fit_rates(parts.training, excitable, decay, report))
        weights, score = _mix(parts.validation, components, decay)
        if score > best + 1e-6:
            half_life, mix, best = candidate, weights, score

    nu = math.log(2) / half_life
    personal = fit_rates(window, excitable, nu, share(progress, "Fitting rates", 0, 1))
    components = _components(window, excitable, personal)
    mu = np.sum([weight * each.mu for weight, each in zip(mix, components, strict=True)], axis=0)
    B = sum((weight * each.B for weight, each in zip(mix, components, strict=True) if weight), components[0].B)
    (base, own), _ = _mix(window, components[:2], nu)
    newcomer = float(base * components[0].mu[0]), float(min(own, _MAX_BRANCHING * nu))
    return PooledRates(half_life, mu, B * (_MAX_BRANCHING / radius_or(_MAX_BRANCHING, B / nu)), newcomer, personal)


def _components(window: Window, excitable: Sparse, personal: Rates) -> list[Component]:
    """Shared: a constant, her own messages, her followees' total and mean. Personal: her mean rate, her fit."""
    counts = window.per_user(window.inside)
    mean_rate, zero, none = (
        counts / (window.end - window.start),
        np.zeros(len(counts)),
        sparse.csr_array(excitable.shape),
    )
    own = sparse.diags_array(excitable.diagonal(), format="csr")
    followees, fitted = excitable - own, with_weights(excitable, personal.weights)
    known = counts / (counts + _WELL_KNOWN)
    return [
        Component(zero + mean_rate.mean(), none),
        Component(zero, own),
        Component(zero, followees),
        Component(zero, _scaled_rows(followees, 1 / np.maximum(np.diff(followees.indptr), 1))),
        Component(mean_rate, none),
        *(Component(part * personal.mu, _scaled_rows(fitted, part)) for part in (known, 1 - known)),
    ]


def _mix(window: Window, components: Sequence[Component], decay: float) -> tuple[Floats, float]:
    """The weights of highest likelihood over the window, and that likelihood."""
    timelines, inside = window.timelines, window.inside
    users, times, tallies = timelines.author[inside], timelines.time[inside], timelines.tallies(decay)
    rows = np.array([mu[users] + timelines.heard_by(B, tallies, users, times) for mu, B in components])
    expected = np.array([window.expected_counts(mu, B, decay).sum() for mu, B in components])
    per_expected = np.divide(1, expected, out=np.zeros(len(expected)), where=expected > 1e-100)
    explained, _ = solve_mixture(rows * per_expected[:, None])
    explained[0] = max(explained[0], 1)  # anyone may post, so no rate is zero
    return explained * per_expected, float(np.log(explained * per_expected @ rows).sum() - explained.sum())


def _scaled_rows(matrix: Sparse, factors: Floats) -> Sparse:
    return with_weights(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))
