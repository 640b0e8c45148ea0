"""The differential equations of the expected opinions and intensities."""

from collections.abc import Callable

import numpy as np

from ..model.parameters import Model
from ..numerics.arrays import Floats
from ..numerics.integration import TOLERANCE, integrate
from ..numerics.sparse_products import multiplier

LARGE = 20_000  # entries of A and B, from which passes over the whole path beat steps through time
_NEGLIGIBLE_RATE = 1e-9  # a message in thirty years
_SMALL_OPINION = 0.1


class MeanField:
    """x' = ω(α − x) + A·(l ∘ E[m | x]) and l' = ν(μ − l) + B·l, stacked as y = [x, l].

    x and l have a row per user, and may have a column for each of several starting points.
    """

    def __init__(self, model: Model, opinion: Floats, intensity: Floats) -> None:
        self.model = model
        self._shape = (2, *opinion.shape)
        self._alpha, self._mu = (base.reshape(-1, *[1] * (opinion.ndim - 1)) for base in (model.alpha, model.mu))
        self._influence = multiplier(model.A)
        self._excitation = multiplier(model.B)
        self.start = np.append(opinion, intensity)
        self.decay = np.repeat([model.omega, model.nu], opinion.size)
        self.floor = np.repeat([_SMALL_OPINION, _NEGLIGIBLE_RATE], opinion.size)
        largest_opinion = max(np.abs(opinion).max(), np.abs(model.alpha).max(), 1)
        self.scale = np.repeat([largest_opinion, max(intensity.max(), _NEGLIGIBLE_RATE)], opinion.size)

    def slope(self, y: Floats) -> Floats:
        model = self.model
        opinion, rate = y.reshape(self._shape)
        pull = self._influence(rate * model.expected_sentiment(opinion))
        return np.append(
            model.omega * (self._alpha - opinion) + pull, model.nu * (self._mu - rate) + self._excitation(rate)
        )

    def jacobian(self, y: Floats) -> Callable[[Floats], Floats]:
        model = self.model
        opinion, rate = y.reshape(self._shape)
        by_opinion = rate * model.sentiment_slope(opinion)
        by_rate = model.expected_sentiment(opinion)

        def times(direction: Floats) -> Floats:
            dx, dl = direction.reshape(self._shape)
            pull = self._influence(by_opinion * dx + by_rate * dl)
            return np.append(pull - model.omega * dx, self._excitation(dl) - model.nu * dl)

        return times


def evolve(
    model: Model, opinion: Floats, intensity: Floats, horizons: Floats, tolerance: float = TOLERANCE
) -> tuple[Floats, Floats, float | None]:
    """Expected opinions and intensities at each horizon, and the time of divergence, if any."""
    if opinion.ndim == 1 and model.A.nnz + model.B.nnz > LARGE and horizons.any():
        from .whole_path import solve_whole_path  # here, so that small models need no compiler

        if swept := solve_whole_path(model, opinion, intensity, horizons):
            return swept
    if not horizons.any():
        return np.stack([opinion] * len(horizons)), np.stack([intensity] * len(horizons)), None
    system = MeanField(model, opinion, intensity)
    path, diverged_at = integrate(system, system.start, horizons, tolerance)
    path = path.reshape(len(horizons), 2, *opinion.shape)
    return path[:, 0], np.maximum(path[:, 1], 0), diverged_at
