"""The paper's estimator."""

import math
from dataclasses import replace
from functools import partial

from ..model.parameters import Model
from ..numerics.arrays import Sparse, with_weights
from ..numerics.spectrum import radius_or
from .estimation.rates import Rates, fit_rates
from .estimation.selection import rank_rate_half_lives
from .problem import Problem


def fit_paper(problem: Problem) -> Model:
    model, unconverged = problem.fit_network()
    excitable = problem.excitable()
    half_life, rates = _best_stable_rates(problem, excitable)
    model.info.update(
        likelihood_gap=float(rates.gap.max()), unconverged_users=int((unconverged | rates.unconverged).sum())
    )
    return replace(model, mu=rates.mu, B=with_weights(excitable, rates.weights), rate_half_life=half_life)


def _best_stable_rates(problem: Problem, excitable: Sparse) -> tuple[float, Rates]:
    """The fit with the best half-life whose rates do not explode; the best of all if every one does."""
    explosive = []
    for half_life in rank_rate_half_lives(problem.window, excitable, problem.rate_half_lives(), problem.progress):
        nu = math.log(2) / half_life
        rates = fit_rates(problem.window, excitable, nu, partial(problem.progress, "Fitting rates"))
        if radius_or(0.9999, with_weights(excitable, rates.weights / nu)) < 1:
            return half_life, rates
        explosive.append((half_life, rates))
    return explosive[0]
