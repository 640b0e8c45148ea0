"""What other users' future messages do to each user. It is the one input of a forecast that takes the whole graph.

Each of a user's values y obeys y' = f(t) − decay·y, where f depends on their followees. The forcing at a horizon is
the constant f that leads to the same y there. Given that, a user's path needs nothing more than their present values.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from ..history.state import State
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, with_weights
from ..numerics.sparse_products import multiplier
from .mean_field import evolve
from .network import Network

PARTS = ("opinion", "intensity", "variance")


class Forcing(NamedTuple):
    """The arrays are by horizon and user of the model. Each is None where no user has an effect on any."""

    horizons: Floats
    opinion: Floats | None = None
    intensity: Floats | None = None
    variance: Floats | None = None
    diverged_at: float | None = None

    @classmethod
    def of(cls, model: Model | None, state: State, horizons: Floats) -> Self:
        """Solve SLANT's equations. Unless every horizon is zero, the state must hold all the model's users."""
        if model is None or not horizons.any() or not is_coupled(model):
            return cls(horizons)
        network = Network.of(model)
        now = network.present(state)
        model = network.model
        opinion, intensity, diverged_at = evolve(model, now.opinion, now.intensity, horizons)
        return cls(
            horizons,
            _leading_to(opinion, now.opinion, model.omega, horizons) if model.A.nnz else None,
            _leading_to(intensity, now.intensity, _rate_decays(model), horizons) if model.B.nnz else None,
            _variance(model, opinion, intensity),
            diverged_at,
        )

    @property
    def parts(self) -> dict[str, Floats]:
        """Those that it has, by name."""
        return {name: part for name in PARTS if (part := getattr(self, name)) is not None}

    def of_users(self, places: Ints) -> Self:
        return self._with(lambda part: part[:, places])

    def at(self, horizons: Floats) -> Self:
        """Exact at its own horizons, and interpolated between them."""
        ahead = np.flatnonzero(self.horizons)
        order = ahead[np.argsort(self.horizons[ahead])]
        known = np.log(self.horizons[order])
        wanted = np.log(np.maximum(horizons, self.horizons[order[0]]))
        shares = np.column_stack([np.interp(wanted, known, unit) for unit in np.eye(len(order))])
        return self._with(lambda part: shares @ part[order])._replace(horizons=horizons)

    def _with(self, change: Callable[[Floats], Floats]) -> Self:
        changed: dict[str, Any] = {name: change(part) for name, part in self.parts.items()}
        return self._replace(**changed)


class Path(NamedTuple):
    """SLANT's own forecast, by horizon and user of the model, and how far each user's can be relied on."""

    opinion: Floats
    intensity: Floats
    added_variance: Floats | float
    reliance: Floats


def is_coupled(model: Model) -> bool:
    """Whether any user's future depends on future messages."""
    coupled = Network.of(model).model
    return bool(coupled.A.nnz or coupled.B.nnz)


def path_of(model: Model, state: State, forcing: Forcing) -> Path:
    network = Network.of(model)
    now = network.present(state)
    model = network.model
    horizons = forcing.horizons
    opinion = _driven(now.opinion, forcing.opinion, model.omega, horizons)
    intensity = np.maximum(_driven(now.intensity, forcing.intensity, _rate_decays(model), horizons), 0)
    variance = 0.0 if forcing.variance is None else forcing.variance * _response(2 * model.omega, horizons)
    return Path(opinion, intensity, variance, now.reliance)


def _driven(present: Floats, forcing: Floats | None, decay: Floats | float, horizons: Floats) -> Floats:
    """A value that nobody has an effect on is at rest."""
    if forcing is None:
        return np.tile(present, (len(horizons), 1))
    return np.asarray(present * np.exp(-decay * horizons[:, None]) + forcing * _response(decay, horizons))


def _leading_to(path: Floats, present: Floats, decay: Floats | float, horizons: Floats) -> Floats:
    response = _response(decay, horizons)
    return np.asarray((path - present * np.exp(-decay * horizons[:, None])) / np.where(response > 0, response, np.inf))


def _response(decay: Floats | float, horizons: Floats) -> Floats:
    """To a constant forcing of 1."""
    return np.asarray(horizons[:, None] * exprel(-decay * horizons[:, None]))


def _rate_decays(model: Model) -> Floats | float:
    """A user who excites themselves calms down more slowly."""
    return np.maximum(model.nu - model.B.diagonal(), 0) if model.B.nnz else model.nu


def _variance(model: Model, opinion: Floats, intensity: Floats) -> Floats | None:
    """Of followees' future messages, without their effect on each other. Only the paper's bands for scores use it."""
    if model.bounded or not model.A.nnz:
        return None
    shocks = np.ascontiguousarray((intensity * (model.sigma**2 + opinion**2)).T)
    return np.asarray(multiplier(with_weights(model.A, model.A.data**2))(shocks).T)
