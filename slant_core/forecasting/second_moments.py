"""The covariance of opinions under Poisson rates and Gaussian sentiment: the one dense users × users result.

Γ' = MΓ + ΓMᵀ + A·diag(μ·(σ² + x² + diag Γ))·Aᵀ,    M = A·diag(μ) − ωI
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, lgmres

from ..data import Messages
from ..errors import InputError, UnstableError
from ..history.state import State
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Floats
from ..numerics.integration import integrate
from ..numerics.spectrum import abscissa, arnoldi_abscissa
from .analytic import caught_up
from .long_run import feedback, steady_state
from .mean_field import MeanField
from .network import Network
from .result import checked_horizons

MAX_USERS = 1000
_EXPLICIT_USERS = 60  # up to here the users² × users² operator is built, which makes acyclic graphs exact
_SMALL_VARIANCE = 1e-4


@checked
def covariance(model: Model, history: Messages | State, horizons: ArrayLike) -> Floats:
    """A users × users matrix per horizon, in the order of the model's users.

    The arguments are those of `forecast`.

    Raises:
        InputError: The model has over 1,000 users, or is not the paper's with Poisson rates and scores.
        UnstableError: The covariance runs away before the last horizon.
    """
    _check(model)
    now = Network(model).present(caught_up(model, history)[0])
    system = _CovarianceSystem(model, now.opinion, now.intensity)
    path, diverged_at = integrate(system, system.start, checked_horizons(horizons))
    if diverged_at is not None:
        raise UnstableError(f"the covariance runs away after {diverged_at:.6g} seconds")
    size = len(model.users)
    return path[:, 2 * size :].reshape(-1, size, size)


@checked
def covariance_margin(model: Model) -> float:
    """1 without feedback; above 0 exactly if the covariance stays bounded. That is stricter than a stable mean.

    Raises:
        InputError: As for `covariance`, or the margin could not be decided.
    """
    _check(model)
    size = len(model.users)
    if size <= _EXPLICIT_USERS or not model.A.nnz:
        pull = feedback(model.A, model.mu)
        identity = sparse.eye_array(size)
        jumps = sparse.kron(pull, model.A) @ sparse.diags_array(np.eye(size).ravel())
        growth = abscissa((sparse.kron(pull, identity) + sparse.kron(identity, pull) + jumps).tocsr() / model.omega)
    else:
        try:
            growth = arnoldi_abscissa(_operator(model)) + 2
        except ArpackError:
            raise InputError("the stability of this model's covariance could not be decided") from None
    return 1 - growth / 2


@checked
def steady_covariance(model: Model) -> Floats:
    """The users × users matrix Γ with Γ' = 0, in the order of the model's users.

    Raises:
        InputError: As for `covariance`.
        UnstableError: The covariance does not settle.
    """
    if (margin := covariance_margin(model)) <= 0:
        raise UnstableError(f"the covariance grows without bound: its margin is {margin:.3g}")
    noise = _spread(model, model.sigma**2 + steady_state(model).opinion ** 2) / model.omega
    solution, failed = lgmres(_operator(model), -noise.ravel(), rtol=1e-11, atol=0)
    if failed:
        raise UnstableError(f"the covariance is too close to unstable to be solved for: its margin is {margin:.3g}")
    return np.asarray(solution.reshape(noise.shape))


class _CovarianceSystem:
    """y = [x, l, Γ]."""

    def __init__(self, model: Model, opinion: Floats, intensity: Floats) -> None:
        self._model = model
        self._mean = MeanField(model, opinion, intensity)
        self._size = len(opinion)
        cells = np.ones(self._size**2)
        self.start = np.append(self._mean.start, 0 * cells)
        self.decay = np.append(self._mean.decay, 2 * model.omega * cells)
        self.floor = np.append(self._mean.floor, _SMALL_VARIANCE * cells)
        self.scale = np.append(self._mean.scale, 1e3 * max(self._mean.scale[0], model.sigma.max()) ** 2 * cells)

    def slope(self, y: Floats) -> Floats:
        size = self._size
        model = self._model
        change = _homogeneous(model, y[2 * size :]) + _spread(model, model.sigma**2 + y[:size] ** 2)
        return np.append(self._mean.slope(y[: 2 * size]), change)

    def jacobian(self, y: Floats) -> Callable[[Floats], Floats]:
        size = self._size
        model = self._model
        mean = self._mean.jacobian(y[: 2 * self._size])
        return lambda d: np.append(
            mean(d[: 2 * size]), _homogeneous(model, d[2 * size :]) + _spread(model, 2 * y[:size] * d[:size])
        )


def _homogeneous(model: Model, cells: Floats) -> Floats:
    """The part of Γ' that is linear in Γ."""
    gamma = cells.reshape(len(model.users), -1)
    pull = feedback(model.A, model.mu)
    return np.asarray(pull @ gamma + (pull @ gamma.T).T - 2 * model.omega * gamma + _spread(model, np.diag(gamma)))


def _spread(model: Model, second_moment: Floats) -> Floats:
    return np.asarray((feedback(model.A, model.mu * second_moment) @ model.A.T).toarray())


def _operator(model: Model) -> LinearOperator:
    """`_homogeneous`, in units of ω."""
    cells = len(model.users) ** 2
    return LinearOperator((cells, cells), lambda y: _homogeneous(model, y).ravel() / model.omega, dtype=np.float64)


def _check(model: Model) -> None:
    if len(model.users) > MAX_USERS:
        raise InputError(
            f"the covariance is dense, and limited to {MAX_USERS:,} users, not {len(model.users):,}; "
            "forecast_by_simulation gives each user's spread"
        )
    if model.B.nnz or model.bounded:
        raise InputError(
            "the covariance formula holds only for Poisson rates and Gaussian sentiment in the paper's model; "
            "forecast_by_simulation gives each user's spread for any model"
        )
