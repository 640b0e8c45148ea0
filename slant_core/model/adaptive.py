"""The adaptive part of a model, and how it turns what a user hears into an outlook.

    baseline = mean + weights·features                  shared by all users
    expected = baseline + trust₀·(network − baseline) + trust₁·(network − her lifetime mean)

`network` is SLANT's own forecast from α and A. It counts only for users who posted in the training data.
"""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..errors import InputError
from ..features.heard import FEATURE_SOURCES, Heard
from ..numerics.arrays import Floats, Sparse, finite, positive, square_matrix
from .bands import Expectation, two_valued_expectation

SPREAD_TERMS = 4


class Stage(NamedTuple):
    """What was learnt for one horizon."""

    weights: Floats
    trust: Floats
    spread: Floats  # of `spread_terms`: the typical size of a user's error
    band: Floats  # the 5% and 95% points of the error, in units of that size
    polarity: Floats  # intercept and slope of the log-odds of a positive message, in expected / size


@dataclass(frozen=True)
class Scale:
    """The training sentiments: their moments, their range and, if they take few values, those."""

    mean: float
    deviation: float
    lowest: float
    highest: float
    levels: tuple[float, ...]

    def clip(self, sentiment: Floats) -> Floats:
        return np.clip(sentiment, self.lowest, self.highest)

    def blend_terms(self, heard: Heard, baseline: Floats, network: Floats) -> Floats:
        return np.column_stack([network - baseline, network - heard.lifetime_mean(self.mean)])

    def spread_terms(self, heard: Heard, expected: Floats) -> Floats:
        constant = np.full(len(expected), self.deviation)
        newness = constant / np.sqrt(heard.posts + 1)
        extremity = np.abs(expected - self.mean)
        return np.column_stack([constant, heard.deviation(self.deviation), newness, extremity])


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptive:
    """`stages[i]` belongs to `horizons[i]`, from 0 up. `graph` and `posted` are numbered like the model's users.

    An author whom the model does not know has the rate `newcomer_rates[0] + newcomer_rates[1]·K`.
    """

    half_lives: tuple[float, ...]
    scale: Scale
    horizons: tuple[float, ...]
    stages: tuple[Stage, ...]
    newcomer_rates: tuple[float, float]
    graph: Sparse
    posted: NDArray[np.bool_]

    def stage(self, horizon: float) -> Stage:
        """Interpolated in the logarithm of the horizon; beyond the last one, the last."""
        unit = min(self.half_lives)
        place = np.interp(math.log1p(horizon / unit), np.log1p(np.divide(self.horizons, unit)), range(len(self.stages)))
        below = self.stages[math.floor(place)]
        above = self.stages[math.ceil(place)]
        share = place % 1
        return Stage(*((1 - share) * one + share * other for one, other in zip(below, above, strict=True)))

    def outlook(self, heard: Heard, features: Floats, horizon: float, network: Floats) -> Expectation:
        """`network` is the expected sentiment by SLANT, or NaN for a user whom that does not know."""
        stage = self.stage(horizon)
        scale = self.scale
        baseline = scale.mean + features @ stage.weights
        expected = scale.clip(baseline + np.nan_to_num(scale.blend_terms(heard, baseline, network)) @ stage.trust)
        if len(scale.levels) == 2:
            return two_valued_expectation(expected, *scale.levels)
        size = error_size(scale.spread_terms(heard, expected), stage.spread)
        low, high = (scale.clip(expected + size * point) for point in stage.band)
        if scale.levels:  # widen the band to values that a message can have
            levels = np.array(scale.levels)
            low = levels[np.searchsorted(levels, low, "right") - 1]
            high = levels[np.searchsorted(levels, high)]
        return Expectation(expected, low, high, expit(stage.polarity[0] + stage.polarity[1] * expected / size))

    def restricted(self, kept: NDArray[np.int64]) -> Self:
        return replace(self, graph=self.graph[kept][:, kept], posted=self.posted[kept])

    def shared(self) -> dict[str, Any]:
        """All that is not per user, for JSON."""
        content = {field.name: getattr(self, field.name) for field in fields(self)[:-2]}
        stages = [{name: values.tolist() for name, values in stage._asdict().items()} for stage in self.stages]
        return content | {"scale": asdict(self.scale), "stages": stages}

    @classmethod
    def from_shared(cls, content: dict[str, Any], graph: Sparse, posted: Any) -> Self:
        """The inverse of `shared`, which checks everything: it may have been edited."""
        try:
            lives = tuple(positive("a half-life", life) for life in content["half_lives"])
            sizes = (len(FEATURE_SOURCES) * (len(lives) + 1), 2, SPREAD_TERMS, 2, 2)
            stages = tuple(
                Stage(*(finite(name, stage[name], size) for name, size in zip(Stage._fields, sizes, strict=True)))
                for stage in content["stages"]
            )
            moments = finite("scale", [content["scale"][field.name] for field in fields(Scale)[:-1]]).tolist()
            levels = tuple(finite("levels", content["scale"]["levels"]).tolist())
            horizons = finite("horizons", content["horizons"], len(stages))
            base, excitation = finite("newcomer_rates", content["newcomer_rates"], 2).tolist()
        except (KeyError, TypeError) as error:
            raise InputError(f"the adaptive part is incomplete: {error}") from None
        scale = Scale(moments[0], moments[1], moments[2], moments[3], levels)
        if not lives or not stages or horizons[0] != 0 or (np.diff(horizons) <= 0).any():
            raise InputError("the adaptive part needs half-lives, and horizons that rise from 0")
        if levels and (
            levels != tuple(sorted(set(levels))) or (levels[0], levels[-1]) != (scale.lowest, scale.highest)
        ):
            raise InputError("the adaptive part's levels must rise from its lowest sentiment to its highest")
        return cls(
            half_lives=lives,
            scale=scale,
            horizons=tuple(horizons.tolist()),
            stages=stages,
            newcomer_rates=(base, excitation),
            graph=square_matrix("the follow graph", graph, len(posted)),
            posted=np.asarray(posted, dtype=bool),
        )


def error_size(terms: Floats, spread: Floats) -> Floats:
    return np.maximum(terms @ spread, 1e-100)
