"""A crowd's volume and mood together, at any horizon and for any window."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from msgspec.structs import astuple

from ..features.crowd import CrowdTraces
from ..hyperparameters.serving import Crowds
from ..numerics.arrays import Floats, positions
from .crowd import Crowd, CrowdStage, Regression, SubjectProfile, crowd_of
from .horizons import blend_for
from .mood import MoodRule
from .seasonality import Seasonality, SubjectSeasonality
from .volume import VolumeRule


@dataclass(frozen=True)
class CrowdRule:
    """`mean`, `deviation` and `bounds` are the sentiments'. Without stages, each horizon gets the default.

    `widths` are the factors of the volume's band and of the mood's, for all rows of the traces or by row.
    """

    seasonality: Seasonality
    half_lives: tuple[float, ...]
    mean: float
    deviation: float
    bounds: tuple[float, float]
    settings: Crowds
    stages: tuple[CrowdStage, ...] = ()
    widths: Floats = field(default_factory=lambda: np.ones(2))

    @property
    def volume(self) -> VolumeRule:
        return VolumeRule(self.seasonality, self.half_lives, self.settings)

    @property
    def mood(self) -> MoodRule:
        return MoodRule(self.seasonality, self.half_lives, self.settings, self.mean, self.deviation, self.bounds)

    def for_subjects(self, profiles: Mapping[str, SubjectProfile], names: Sequence[str]) -> Self:
        """For traces that have a row for each of these names."""
        common = self.seasonality
        own = list(profiles.values())
        cycles = [tuple(np.multiply(common.profile, each.cycle or 1).tolist()) for each in own]
        rows = positions(names, list(profiles)) + 1
        usuals = np.array([np.inf, *(each.usual for each in own)])
        seasonality = SubjectSeasonality(*astuple(common), profiles=(common.profile, *cycles), usuals=usuals, rows=rows)
        return replace(self, seasonality=seasonality, widths=np.array([(1, 1), *(each.widths for each in own)])[rows].T)

    def forecasts(self, traces: CrowdTraces, horizons: Sequence[float], window: float) -> list[Crowd]:
        """One for each horizon, whose arrays have an entry for each row of the traces."""
        features = self.volume.features(traces)
        crowds = []
        for horizon in horizons:
            stage = self.stage(horizon, window)
            start = self.seasonality.complete_at(traces.time) + horizon
            length = self.seasonality.elapsed(start, start + window)
            volume = self.volume.estimate(features, stage, length, self.widths[0])
            mood = self.mood.estimate(traces, stage, start + window / 2, volume.value, self.widths[1])
            crowds.append(crowd_of(window, *volume, *mood))
        return crowds

    def stage(self, horizon: float, window: float) -> CrowdStage:
        """From the stages of the nearest window."""
        if not self.stages:
            return CrowdStage.default(window, horizon, self.half_lives)
        nearest = min((stage.window for stage in self.stages), key=lambda each: abs(math.log(each / window)))
        stages = [stage for stage in self.stages if stage.window == nearest]
        shares = blend_for(horizon, [stage.horizon for stage in stages], nearest)
        volume = Regression.blended([stage.volume for stage in stages], shares)
        return CrowdStage(window, horizon, volume, Regression.blended([stage.mood for stage in stages], shares))
