"""The adaptive part of a model, and how it turns a user's feature inputs into an expectation.

    baseline = mean + weights·features                  shared by all users
    expected = baseline + trust₀·(network − baseline) + trust₁·(network − the lifetime mean) + shift

`network` is SLANT's own forecast from α and A. It counts only for users who posted in the training data.
`shift` is learnt between fits. So are the weights by which the global mean and the user's moving averages are mixed
in, which grow whenever one of those simple rules does better than the model.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..features.author_weights import WeightCap
from ..features.inputs import FeatureInputs, features_of, lifetime_mean, own_average_count
from ..hyperparameters.serving import OF_FORMAT_2, Hyperparameters, Share
from ..numerics.arrays import Floats, Ints, Sparse
from .bands import Expectation, two_valued_expectation
from .crowd import CrowdStage, SubjectProfile, first_from
from .crowd_rule import CrowdRule
from .format_2 import UNBOUNDED, CrowdRuleOfFormat2
from .horizons import blend_for
from .learner_state import Adjustment, LearnerState
from .rates import Discount, RateStage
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
    profiles: Mapping[str, SubjectProfile] = field(default_factory=dict)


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


class Tuning(msgspec.Struct, frozen=True):
    """What a model of format 4 adds.

    Attributes:
        tie_correlation: Between the errors of messages of one instant.
        persistence: By horizon, the share of a shift that is still there then.
    """

    hyperparameters: Hyperparameters
    tie_correlation: Share = 0.0
    persistence: tuple[Share, ...] = (1.0,)
    discount: Discount = Discount()


_UNTUNED = Tuning(OF_FORMAT_2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptive:
    """`stages[i]` belongs to `horizons[i]`, from 0 up. `graph`, `posted` and `usual` are numbered like the users.

    Where rates are not seasonal, an author whom the model does not know has `newcomer_rates[0] + newcomer_rates[1]·K`.
    A model of format 1 lacks the last five fields, and one of format 2 or 3 the last.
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
    stored_tuning: Tuning | None = None

    @property
    def tuning(self) -> Tuning:
        return self.stored_tuning or _UNTUNED

    @property
    def rule_count(self) -> int:
        return rule_count(self.half_lives, self.tuning.hyperparameters)

    @property
    def weight_cap(self) -> WeightCap:
        return self.responsive.weight_cap if self.responsive else WeightCap()

    def shares(self, horizon: float) -> Floats:
        """Of each stage in this horizon."""
        return blend_for(horizon, self.horizons, min(self.half_lives))

    def stage(self, horizon: float) -> Stage:
        return blended(self.stages, self.shares(horizon))

    def crowd_rule(self, seasonality: Seasonality, learnt: LearnerState | None = None) -> CrowdRule:
        assert self.responsive is not None
        scale = self.scale
        lowest, highest = learnt.bounds.tolist() if learnt else (scale.lowest, scale.highest)
        kind, bounds = (CrowdRule, (lowest, highest)) if self.stored_tuning else (CrowdRuleOfFormat2, UNBOUNDED)
        settings = self.tuning.hyperparameters.crowds
        return kind(seasonality, self.half_lives, scale.mean, scale.deviation, bounds, settings, self.responsive.crowd)

    def features(self, inputs: FeatureInputs) -> Floats:
        return features_of(inputs.traces, self.scale.mean, self.scale.deviation, self.responsive is not None)

    def unshifted(self, inputs: FeatureInputs, features: Floats, stage: Stage, network: NetworkView) -> Floats:
        baseline = self.scale.mean + features @ stage.weights
        lifetime = lifetime_mean(inputs.traces, self.scale.mean)
        return blend(baseline, network.sentiment, lifetime, network.reliance, stage.trust)

    def rule_forecasts(self, features: Floats, horizon: float) -> Floats:
        """A column for each simple rule. No moving average has a shorter half-life than the horizon."""
        averages = features[:, self._rule_columns(horizon)]
        return np.asarray(self.scale.mean + np.column_stack([np.zeros(len(features)), averages]))

    def with_rules(self, unshifted: Floats, features: Floats, horizon: float, weights: Floats) -> Floats:
        """The weights are an adjustment's."""
        if not weights.size:
            return unshifted
        columns = self._rule_columns(horizon)
        by_feature = weights[:, 1:] @ np.eye(len(columns))[columns]
        averages = np.einsum("...j,...j", features[:, : len(columns)], by_feature)
        return np.asarray(unshifted + weights.sum(axis=1) * (self.scale.mean - unshifted) + averages)

    def shift(self, adjustment: Adjustment, shares: Floats) -> Floats:
        """At the horizon that has these shares, or a column for each row of them."""
        return np.asarray(adjustment.shift @ (shares * self.tuning.persistence).T)

    def error_size(self, inputs: FeatureInputs, unshifted: Floats, stage: Stage) -> Floats:
        return error_size(self.scale.spread_terms(inputs, unshifted), stage.spread)

    def expectation(
        self, inputs: FeatureInputs, unshifted: Floats, stage: Stage, shares: Floats, adjustment: Adjustment
    ) -> Expectation:
        """`stage` is the blend of these shares."""
        lowest, highest = adjustment.bounds.T
        expected = np.clip(unshifted + self.shift(adjustment, shares), lowest, highest)
        size = self.error_size(inputs, unshifted, stage)
        low, high = np.clip(expected + size * (stage.band * adjustment.widths).T, lowest, highest)
        if self.responsive:
            size = size * adjustment.widths.mean(axis=1) ** self._persistence(shares)
        general = Expectation(expected, low, high, *self._odds(self.scale.odds_terms(expected, size), stage))
        # Sentiments beyond the old range show that they no longer keep to the old values.
        on_levels = (lowest == self.scale.lowest) & (highest == self.scale.highest)
        if not self.scale.levels or not on_levels.any():
            return general
        return Expectation(*np.where(on_levels, self._on_levels(general), general))

    def no_adjustment(self) -> Adjustment:
        bounds = np.array([[self.scale.lowest, self.scale.highest]])
        return Adjustment(np.zeros((1, len(self.stages))), np.ones((1, 2)), bounds, np.empty((1, 0)))

    def restricted(self, kept: Ints) -> Self:
        usual = None if self.usual is None else self.usual[kept]
        return replace(self, graph=self.graph[kept][:, kept], posted=self.posted[kept], usual=usual)

    def per_user(self) -> dict[str, np.ndarray]:
        return {"posted": self.posted} | ({} if self.usual is None else {"usual": self.usual})

    def parameters(self) -> dict[str, Any]:
        """All that was fitted and is not per user, for JSON."""
        content: dict[str, Any] = {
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
        if self.subjects and self.subjects.profiles:
            content["subjects"]["profiles"] = msgspec.to_builtins(dict(self.subjects.profiles))
        if self.stored_tuning:
            content["tuning"] = msgspec.to_builtins(self.stored_tuning)
        return content | ({"responsive": msgspec.to_builtins(self.responsive)} if self.responsive else {})

    def shared(self) -> dict[str, Any]:
        """The same, with what has been learnt."""
        content = self.parameters() | ({"learnt": self.learnt.as_lists()} if self.learnt else {})
        if self.subjects:
            content["subjects"]["learnt"] = {name: each.as_lists() for name, each in self.subjects.learnt.items()}
        return content

    def _persistence(self, shares: Floats) -> float:
        """What is learnt of the errors' size is carried as far as a shift is."""
        return float(shares @ self.tuning.persistence) if self.stored_tuning else 1.0

    def _rule_columns(self, horizon: float) -> Ints:
        half_lives = (*self.half_lives, math.inf)
        priors, columns = np.divmod(np.arange(own_average_count(len(self.half_lives))), len(half_lives))
        return np.asarray(priors * len(half_lives) + np.maximum(columns, first_from(half_lives, horizon)))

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


def rule_count(half_lives: Sequence[float], hyperparameters: Hyperparameters) -> int:
    return 1 + own_average_count(len(half_lives)) if hyperparameters.learning.rules_prior else 0


def error_size(terms: Floats, spread: Floats) -> Floats:
    return np.maximum(terms @ spread, 1e-100)
