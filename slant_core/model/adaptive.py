"""The adaptive part of a model, and how it turns a user's feature inputs into an expectation.

    baseline = mean + weights·features                  shared by all users
    expected = baseline + trust₀·(network − baseline) + trust₁·(network − the lifetime mean) + shift

`network` is SLANT's own forecast from α and A. It counts only for users who posted in the training data.
`shift` is learnt between fits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..features.author_weights import WeightCap
from ..features.inputs import FeatureInputs, features_of, lifetime_mean
from ..numerics.arrays import Floats, Ints, Sparse
from .bands import Expectation, two_valued_expectation
from .crowd import CrowdStage
from .horizons import blend_for
from .learner_state import Adjustment, LearnerState
from .rates import RateStage
from .seasonality import Seasonality

SPREAD_TERMS = 4
ODDS_TERMS = 3


class Stage(NamedTuple):
    """What was fitted for one horizon."""

    weights: Floats
    trust: Floats
    spread: Floats  # of `spread_terms`: the typical size of a user's error
    band: Floats  # the 5% and 95% points of the error, in units of that size
    polarity: Floats  # of `odds_terms`: the log-odds of a positive message, and then of a negative one


def blended(stages: Sequence[Stage], shares: Floats) -> Stage:
    return Stage(*(shares @ np.array(part) for part in zip(*stages, strict=True)))


def as_lists(stages: Sequence[Stage]) -> list[dict[str, Any]]:
    return [{name: values.tolist() for name, values in stage._asdict().items()} for stage in stages]


@dataclass(frozen=True, eq=False)
class SubjectPart:
    """Weights that all subjects share, by horizon, and what has been learnt of each subject since the fit.

    A stage's `weights` are those of the offset and then of the stance, and its `trust` is not used.
    """

    stages: tuple[Stage, ...]
    crowd: tuple[CrowdStage, ...]
    learnt: Mapping[str, LearnerState]


class NetworkView(NamedTuple):
    """SLANT's expected sentiments, and from 0 to 1 how far each can be relied on."""

    sentiment: Floats
    reliance: Floats

    def pick(self, cells: Any) -> "NetworkView":
        return NetworkView(self.sentiment[cells], self.reliance[cells])


def blend(baseline: Floats, network: Floats, lifetime: Floats, reliance: Floats, trust: Floats) -> Floats:
    """The module's second formula, before the shift. Simulation compiles this too."""
    pull: Floats = trust[0] * (network - baseline) + trust[1] * (network - lifetime)
    return baseline + reliance * pull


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

    def spread_terms(self, inputs: FeatureInputs, expected: Floats) -> Floats:
        constant = np.full(len(expected), self.deviation)
        newness = constant / np.sqrt(inputs.posts + 1)
        extremity = np.abs(self.clip(expected) - self.mean)
        return np.column_stack([constant, inputs.deviation(self.deviation), newness, extremity])

    def odds_terms(self, expected: Floats, size: Floats) -> Floats:
        """A user with small errors tends to post zeros, where a stream has many."""
        return np.column_stack([np.ones(len(size)), expected / size, np.log(size / (self.deviation or 1))])


class Responsive(msgspec.Struct, frozen=True):
    """What a model of format 2 adds. `rates` go with the adaptive part's horizons; with none, rates are constant."""

    weight_cap: WeightCap = msgspec.field(name="hearing")
    seasonality: Seasonality = msgspec.field(name="clock")
    rates: tuple[RateStage, ...]
    crowd: tuple[CrowdStage, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptive:
    """`stages[i]` belongs to `horizons[i]`, from 0 up. `graph`, `posted` and `usual` are numbered like the users.

    Where rates are not seasonal, an author whom the model does not know has `newcomer_rates[0] + newcomer_rates[1]·K`.
    A model of format 1 lacks the last four fields.
    """

    half_lives: tuple[float, ...]
    scale: Scale
    horizons: tuple[float, ...]
    stages: tuple[Stage, ...]
    newcomer_rates: tuple[float, float]
    graph: Sparse
    posted: NDArray[np.bool_]
    responsive: Responsive | None = None
    usual: Floats | None = None  # each user's rate, without bursts and silences
    learnt: LearnerState | None = None
    subjects: SubjectPart | None = None

    @property
    def weight_cap(self) -> WeightCap:
        return self.responsive.weight_cap if self.responsive else WeightCap()

    def shares(self, horizon: float) -> Floats:
        """Of each stage in this horizon."""
        return blend_for(horizon, self.horizons, min(self.half_lives))

    def stage(self, horizon: float) -> Stage:
        return blended(self.stages, self.shares(horizon))

    def features(self, inputs: FeatureInputs) -> Floats:
        return features_of(inputs.traces, self.scale.mean, self.scale.deviation, self.responsive is not None)

    def unshifted(self, inputs: FeatureInputs, features: Floats, stage: Stage, network: NetworkView) -> Floats:
        baseline = self.scale.mean + features @ stage.weights
        lifetime = lifetime_mean(inputs.traces, self.scale.mean)
        return blend(baseline, network.sentiment, lifetime, network.reliance, stage.trust)

    def error_size(self, inputs: FeatureInputs, unshifted: Floats, stage: Stage) -> Floats:
        return error_size(self.scale.spread_terms(inputs, unshifted), stage.spread)

    def expectation(
        self, inputs: FeatureInputs, unshifted: Floats, stage: Stage, shares: Floats, adjustment: Adjustment
    ) -> Expectation:
        """`stage` is the blend of these shares."""
        lowest, highest = adjustment.bounds.T
        expected = np.clip(unshifted + adjustment.shift @ shares, lowest, highest)
        size = self.error_size(inputs, unshifted, stage)
        low, high = np.clip(expected + size * (stage.band * adjustment.widths).T, lowest, highest)
        if self.responsive:
            size = size * adjustment.widths.mean(axis=1)
        general = Expectation(expected, low, high, *self._odds(self.scale.odds_terms(expected, size), stage))
        # Sentiments beyond the old range show that they no longer keep to the old values.
        on_levels = (lowest == self.scale.lowest) & (highest == self.scale.highest)
        if not self.scale.levels or not on_levels.any():
            return general
        return Expectation(*np.where(on_levels, self._on_levels(general), general))

    def no_adjustment(self) -> Adjustment:
        bounds = np.array([[self.scale.lowest, self.scale.highest]])
        return Adjustment(np.zeros((1, len(self.stages))), np.ones((1, 2)), bounds)

    def restricted(self, kept: Ints) -> Self:
        usual = None if self.usual is None else self.usual[kept]
        return replace(self, graph=self.graph[kept][:, kept], posted=self.posted[kept], usual=usual)

    def per_user(self) -> dict[str, np.ndarray]:
        return {"posted": self.posted} | ({} if self.usual is None else {"usual": self.usual})

    def parameters(self) -> dict[str, Any]:
        """All that was fitted and is not per user, for JSON."""
        content = {
            "half_lives": self.half_lives,
            "scale": asdict(self.scale),
            "horizons": self.horizons,
            "stages": as_lists(self.stages),
            "newcomer_rates": self.newcomer_rates,
        }
        if self.subjects:
            content["subjects"] = {
                "stages": as_lists(self.subjects.stages),
                "crowd": msgspec.to_builtins(self.subjects.crowd),
            }
        return content | ({"responsive": msgspec.to_builtins(self.responsive)} if self.responsive else {})

    def shared(self) -> dict[str, Any]:
        """The same, with what has been learnt."""
        content = self.parameters() | ({"learnt": self.learnt.as_lists()} if self.learnt else {})
        if self.subjects:
            content["subjects"]["learnt"] = {name: each.as_lists() for name, each in self.subjects.learnt.items()}
        return content

    def _odds(self, terms: Floats, stage: Stage) -> tuple[Floats, Floats]:
        if not self.responsive:  # format 1 has an intercept and a slope, and knows nothing of zeros
            positive = expit(terms[:, :2] @ stage.polarity)
            return positive, 1 - positive
        positive = expit(terms @ stage.polarity[:ODDS_TERMS])
        return positive, (1 - positive) * expit(terms @ stage.polarity[ODDS_TERMS:])

    def _on_levels(self, general: Expectation) -> Expectation:
        """With the band widened to values that a message can have."""
        if len(self.scale.levels) == 2:
            return two_valued_expectation(general.mean, *self.scale.levels)
        levels = np.array(self.scale.levels)
        low = levels[np.searchsorted(levels, self.scale.clip(general.low), "right") - 1]
        return general._replace(low=low, high=levels[np.searchsorted(levels, self.scale.clip(general.high))])


def error_size(terms: Floats, spread: Floats) -> Floats:
    return np.maximum(terms @ spread, 1e-100)
