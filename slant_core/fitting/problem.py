"""What both kinds of fit share: the checked options, and the fit of α and A."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..hyperparameters.fitting import SELECTION
from ..model.parameters import Model, Sentiment
from ..numerics.arrays import Progress, Sparse, positive, with_weights
from .estimation.opinions import fit_opinions, noise_levels
from .estimation.problem import Window
from .estimation.selection import choose_opinion_settings, identifiable

Intensity: TypeAlias = Literal["poisson", "self", "hawkes"]


@dataclass(frozen=True, eq=False)
class Problem:
    """The graph and the window's timelines are numbered like `users`. A setting of None is to be chosen."""

    users: Sequence[str]
    window: Window
    graph: Sparse
    intensity: Intensity
    sentiment: Sentiment
    half_lives: tuple[float, ...]
    opinion_half_life: float | None
    rate_half_life: float | None
    ridge: float | None
    progress: Progress
    timezone: str | None = None

    def rate_half_lives(self) -> Sequence[float]:
        return _given_or("rate_half_life", self.rate_half_life, identifiable(self.half_lives, self.window))

    def excitable(self) -> Sparse:
        """A mask of the entries of B that may be positive."""
        if self.intensity == "poisson":
            return sparse.csr_array(self.graph.shape)
        own = sparse.eye_array(self.graph.shape[0], dtype=bool, format="csr")
        return own if self.intensity == "self" else own + self.graph.astype(bool)

    def fit_network(self, centre: float = 0.0, caps_weights: bool = False) -> tuple[Model, np.ndarray]:
        """A model with α, A and σ, and no rates yet; and for each user whether their fit failed to converge."""
        window = self.window
        lives = _given_or("opinion_half_life", self.opinion_half_life, identifiable(self.half_lives, window))
        penalties = _given_or("ridge", self.ridge, SELECTION.penalties)
        half_life, ridge = choose_opinion_settings(
            window, self.graph, self.sentiment, lives, penalties, self.progress, centre, caps_weights
        )
        report = partial(self.progress, "Fitting opinions")
        path = fit_opinions(
            window, self.graph, self.sentiment, math.log(2) / half_life, np.array([ridge]), report, centre
        )
        nothing = np.zeros(len(self.users))
        residuals = window.timelines.sentiment - path.opinion[0]
        model = Model(
            users=self.users,
            alpha=path.alpha[0],
            mu=nothing,
            sigma=noise_levels(window, residuals) if self.sentiment == "gaussian" else nothing,
            A=with_weights(self.graph, path.weights[0]),
            B=sparse.csr_array(self.graph.shape),
            opinion_half_life=half_life,
            rate_half_life=half_life,
            sentiment=self.sentiment,
            info={"ridge": ridge},
        )
        return model, path.unconverged


def _given_or(name: str, given: float | None, candidates: Sequence[float]) -> Sequence[float]:
    return candidates if given is None else [positive(name, given)]
