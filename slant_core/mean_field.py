"""The differential equations of the expected opinions and intensities."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats
from .integration import integrate
from .model import Model

_NEGLIGIBLE_RATE = 1e-9  # a message in thirty years
_SMALL_OPINION = 0.1


class MeanField:
    """x' = ω(α − x) + A·(l ∘ E[m | x]) and l' = ν(μ − l) + B·l, stacked as y = [x, l]."""

    def __init__(self, model: Model, opinion: Floats, intensity: Floats) -> None:
        self.model = model
        self.start = np.concatenate([opinion, intensity])
        size = len(model.users)
        self.decay = np.repeat([model.omega, model.nu], size)
        self.floor = np.repeat([_SMALL_OPINION, _NEGLIGIBLE_RATE], size)
        largest_opinion = max(np.abs(opinion).max(), np.abs(model.alpha).max(), 1)
        self.scale = np.repeat([largest_opinion, max(intensity.max(), _NEGLIGIBLE_RATE)], size)

    def slope(self, y: Floats) -> Floats:
        model = self.model
        opinion, rate = y.reshape(2, -1)
        heard = model.A @ (rate * model.expected_sentiment(opinion))
        return np.concatenate(
            [model.omega * (model.alpha - opinion) + heard, model.nu * (model.mu - rate) + model.B @ rate]
        )

    def jacobian(self, y: Floats) -> Callable[[Floats], Floats]:
        model = self.model
        opinion, rate = y.reshape(2, -1)
        by_opinion, by_rate = rate * model.sentiment_slope(opinion), model.expected_sentiment(opinion)

        def times(direction: Floats) -> Floats:
            dx, dl = direction.reshape(2, -1)
            heard = model.A @ (by_opinion * dx + by_rate * dl)
            return np.concatenate([heard - model.omega * dx, model.B @ dl - model.nu * dl])

        return times


def evolve(model: Model, opinion: Floats, intensity: Floats, horizons: Floats) -> tuple[Floats, Floats, float | None]:
    """Expected opinions and intensities, a row per horizon, and the time of divergence, if any."""
    system = MeanField(model, opinion, intensity)
    path, diverged_at = integrate(system, system.start, horizons)
    opinions, intensities = np.hsplit(path, 2)
    return opinions, np.maximum(intensities, 0), diverged_at
