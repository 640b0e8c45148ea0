"""Whether a model settles, and where (the paper's Theorems 2 and 4)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lgmres, spsolve

from ..errors import UnstableError
from ..frames import brief_repr
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Floats, Sparse
from ..numerics.sparse_products import multiplier
from ..numerics.spectrum import abscissa
from .mean_field import LARGE, evolve

_MINORITY = 0.1  # the share of dissenters at which a population counts as polarised
_SETTLING_HALF_LIVES = 1e4
_SETTLING_STEPS = 500


@dataclass(frozen=True)
class Stability:
    """How far a model is from running away: a margin is 1 without feedback, and must be above 0.

    `rate_margin` is 1 − ρ(B)/ν. `opinion_margin` is 1 − max Re eig(AΛ∞)/ω, or None if the rates explode.
    For votes and adaptive models, whose opinions are bounded, it describes only the steady state's surroundings.
    """

    stable: bool
    rate_margin: float
    opinion_margin: float | None

    def __str__(self) -> str:
        if self.opinion_margin is None:
            return f"message rates explode: a message sets off {1 - self.rate_margin:.3g} more"
        if not self.stable:
            return f"opinions diverge: influence is {1 - self.opinion_margin:.3g} times the decay"
        return f"stable: rate margin {self.rate_margin:.3g}, opinion margin {self.opinion_margin:.3g}"


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The expected opinions and intensities that a stable model tends to, in the order of its users."""

    opinion: Floats
    intensity: Floats

    __repr__ = brief_repr

    @property
    def positive_share(self) -> float:
        """Among the users who lean either way, the share who lean positive."""
        leaning = np.count_nonzero(self.opinion)
        return float((self.opinion > 0).sum() / leaning) if leaning else 0.0

    @property
    def reading(self) -> Literal["consensus", "polarisation"]:
        """Polarisation if at least a tenth of those users are on each side."""
        share = self.positive_share
        return "polarisation" if min(share, 1 - share) >= _MINORITY else "consensus"


@checked
def stability(model: Model) -> Stability:
    """Whether the model's expected rates and opinions settle, and by what margins."""
    margin = rate_margin(model)
    if margin <= 0:
        return Stability(False, margin, None)
    weight = steady_rates(model.B / model.nu, model.mu)
    if model.bounded:
        weight = weight * model.sentiment_slope(_settled_opinions(model, weight))
    opinion_margin = 1 - abscissa(feedback(model.A, weight) / model.omega)
    return Stability(opinion_margin > 0 or model.bounded, margin, opinion_margin)


@checked
def steady_state(model: Model) -> SteadyState:
    """Where the model's expected opinions and intensities, the latter in messages per second, settle.

    A bounded model can have several; this is the one reached from α. For an adaptive model it is that of the
    SLANT part, since the baseline goes wherever the stream does.

    Raises:
        UnstableError: There is none.
    """
    verdict = stability(model)
    if not verdict.stable:
        raise UnstableError(f"the model has no steady state: {verdict}")
    rates = steady_rates(model.B / model.nu, model.mu)
    if not model.bounded:
        return SteadyState(_fixed_point(feedback(model.A, rates) / model.omega, model.alpha), rates)
    opinion = _settled_opinions(model, rates)
    pull = model.A @ (rates * model.expected_sentiment(opinion)) / model.omega
    if not np.allclose(opinion, model.alpha + pull, atol=1e-4):
        raise UnstableError("the model has no steady state: its expected opinions keep cycling")
    return SteadyState(opinion, rates)


@checked
def influence(model: Model) -> Floats:
    """Per user, how far a lasting shift of 1 in their sentiment moves their followers' opinions, summed.

    The result is in the order of the model's users. It is Σ_u |A[u, v]|·λ∞_v/ω,
    with μ in place of λ∞ if the rates explode.
    """
    rates = steady_rates(model.B / model.nu, model.mu) if rate_margin(model) > 0 else model.mu
    return np.asarray(abs(model.A).sum(axis=0) * rates / model.omega)


def rate_margin(model: Model) -> float:
    return 1 - abscissa(model.B / model.nu)


def feedback(weights: Sparse, rates: Floats) -> Sparse:
    """weights·diag(rates)."""
    scaled = rates[weights.indices]
    scaled *= weights.data
    return sparse.csr_array((scaled, weights.indices, weights.indptr), shape=weights.shape)


def steady_rates(offspring: Sparse, mu: Floats) -> Floats:
    """λ∞, given B/ν."""
    return np.maximum(_fixed_point(offspring, mu), 0)


def _settled_opinions(model: Model, rates: Floats) -> Floats:
    if model.A.nnz + model.B.nnz > LARGE:  # long, plain steps: the way there does not matter
        times = multiplier(model.A)
        opinion = model.alpha
        for _ in range(_SETTLING_STEPS):
            pull = model.alpha + times(rates * model.expected_sentiment(opinion)) / model.omega - opinion
            opinion = opinion + 0.7 * pull
            if np.abs(pull).max() < 1e-6:
                break
        return opinion
    long = _SETTLING_HALF_LIVES * model.opinion_half_life
    return np.asarray(evolve(model, model.alpha, rates, np.array([long]))[0][0])


def _fixed_point(matrix: Sparse, source: Floats) -> Floats:
    """The y with y = matrix·y + source."""
    times = multiplier(matrix)
    size = len(source)
    system = LinearOperator((size, size), lambda y: y - times(y), dtype=np.float64)
    solution, failed = lgmres(system, source, rtol=1e-12, atol=0, maxiter=100)
    return np.asarray(spsolve((sparse.eye_array(size) - matrix).tocsc(), source) if failed else solution)
