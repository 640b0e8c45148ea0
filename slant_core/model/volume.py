"""How many messages a window will hold.

    volume = ∫seasonal_factor · level_longest · exp(weights·log(level_j / level_longest))

A calm past teaches the weights to ignore the short half-lives. So the forecast may not stay far from what the stream
has shown for a time comparable to how far it looks ahead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..features.crowd import CrowdTraces
from ..history.past import HOUR
from ..hyperparameters.serving import Crowds
from ..numerics.arrays import Floats, Ints
from .bands import TAIL
from .crowd import CrowdStage, Estimate, first_from, first_with
from .seasonality import Seasonality

_LARGEST_LOG = 30.0


class VolumeFeatures(NamedTuple):
    """A row per moment. The last column of `ratios` is 1, and the others are log(level_j / level_longest)."""

    level: Floats  # at the longest half-life, per second
    ratios: Floats
    counts: Floats
    usual: Floats  # the level without surges
    surging: Floats  # from 0 to 1, how clearly any half-life shows one


@dataclass(frozen=True)
class VolumeRule:
    seasonality: Seasonality
    half_lives: tuple[float, ...]
    settings: Crowds

    def features(self, traces: CrowdTraces) -> VolumeFeatures:
        seasonality = self.seasonality
        times = seasonality.complete_at(traces.time)
        fades = 0.5 ** np.outer(times - traces.time, np.divide(1, self.half_lives))
        counts = traces.messages[:, : len(self.half_lives)] * fades
        begins = seasonality.beginning(traces.first, traces.messages[:, -1], times)
        watched = self._watched(times, begins)
        usual = self._usual(counts, watched, times, begins)
        surging = self._surging(counts, watched * usual[:, None])
        counts = self._without_what_is_over(counts, np.maximum(usual[:, None] * watched, 1e-12))
        level = counts[:, -1] / watched[:, -1]
        expected = level[:, None] * watched
        ratios = self._log_ratios(counts, expected)
        ratios[:, -1] = 1
        return VolumeFeatures(level, ratios, np.maximum(counts, expected), np.minimum(usual, level), surging)

    def level(self, features: VolumeFeatures, weights: Sequence[float], lead: float) -> Floats:
        """Deseasonalised messages per second. A lull lasts longer than a surge, so it is believed sooner."""
        lull_lead = min(max(self.settings.lull_lead * lead, HOUR * self.seasonality.coarse), lead)
        surge, surge_noise = self._shown(features, first_from(self.half_lives, lead))
        lull, lull_noise = self._shown(features, first_from(self.half_lives, lull_lead))
        ratios = np.clip(features.ratios @ weights, surge - self._slack(surge_noise), lull + self._slack(lull_noise))
        return np.asarray(features.level * np.exp(ratios))

    def correction(self, features: VolumeFeatures, level: Floats, horizon: float) -> Floats:
        """The factor that takes another forecast of the level near to what the stream shows."""
        assumed = ratios = np.log(level / np.maximum(features.level, 1e-100))
        shortest = first_from(self.half_lives, horizon)
        for factor in (10, 1):  # the surer evidence, and then the fresher
            columns = first_with(factor * self.settings.enough_messages, features.counts, shortest)
            shown, noise = self._shown(features, columns)
            ratios = corrected(ratios, shown, self._slack(noise))
        return np.where(features.level > 0, np.exp(ratios - assumed), 1.0)

    def spread_terms(self, features: VolumeFeatures, volume: Floats) -> Floats:
        """Errors are large for few messages, and while the levels disagree."""
        weights = features.counts / (features.counts + self.settings.enough_messages)
        disagreement = np.abs(features.ratios * weights)[:, :-1].sum(axis=1) / features.ratios.shape[1]
        return np.column_stack([np.ones(len(volume)), 1 / np.sqrt(volume + 1), disagreement])

    def estimate(self, features: VolumeFeatures, stage: CrowdStage, length: Floats, width: Floats) -> Estimate:
        volume = length * self.level(features, stage.volume.weights, stage.lead)
        below, above = width * stage.volume.limits(self.spread_terms(features, volume))
        # The band always allows that a surge or a lull which is under way goes on, and that a surge ends.
        present, noise = self._shown(features, first_with(self.settings.enough_messages, features.counts, 0))
        gap = np.log((length * features.level * np.exp(present) + 1) / (volume + 1))
        fall = np.minimum(np.log((length * features.usual + 1) / (volume + 1)), 0)
        below = np.minimum(below + features.surging * fall, self.settings.going_on * (gap + 2 * noise))
        above = np.maximum(above, self.settings.going_on * (gap - 2 * noise))
        low = np.maximum((volume + 1) * np.exp(below) - 1, 0)
        high = (volume + 1) * np.exp(np.minimum(above, _LARGEST_LOG)) - 1
        return Estimate(volume, self._low_end(volume, low), high)

    def _low_end(self, volume: Floats, low: Floats) -> Floats:
        return below_poisson(volume, low)

    def _watched(self, times: Floats, begins: Floats) -> Floats:
        exposure = self.seasonality.exposure(times, self.half_lives)
        watched = np.maximum(exposure - self.seasonality.unwatched(times, begins, self.half_lives), 0)
        watched[:, -1] = np.maximum(watched[:, -1], self.settings.shortest_watch)
        return np.asarray(watched)

    def _usual(self, counts: Floats, watched: Floats, times: Floats, begins: Floats) -> Floats:
        """A subject was silent before its first message, so a new one is a surge."""
        watched = self._watched(times, np.minimum(begins, self.seasonality.began))
        return self.seasonality.usual_levels(counts[:, -1] / watched[:, -1])

    def _surging(self, counts: Floats, usual: Floats) -> Floats:
        ratios = (counts - 2 * np.sqrt(counts)) / (usual + self.settings.level_prior)
        return np.asarray(np.clip(np.log(ratios.max(axis=1, initial=1)) / math.log(self.settings.surge) - 1, 0, 1))

    def _log_ratios(self, counts: Floats, expected: Floats) -> Floats:
        """Each half-life's is shrunk towards that of the next longer one."""
        prior = self.settings.level_prior
        ratios = np.ones(counts.shape)
        for column in reversed(range(counts.shape[1] - 1)):
            longer = ratios[:, column + 1]
            ratios[:, column] = longer * (counts[:, column] + prior) / (longer * expected[:, column] + prior)
        return np.log(ratios)

    def _shown(self, features: VolumeFeatures, columns: Ints | int) -> tuple[Floats, Floats]:
        """Per row, log(level_j / level_longest) in this column, and its noise."""
        cells = (np.arange(len(features.level)), columns)
        ratios = features.ratios[cells] * (np.asarray(columns) < features.ratios.shape[1] - 1)
        return ratios, 1 / np.sqrt(features.counts[cells] + self.settings.level_prior)

    def _slack(self, noise: Floats) -> Floats:
        return math.log(self.settings.volume_slack) + 3 * noise

    def _without_what_is_over(self, counts: Floats, usual: Floats) -> Floats:
        """A long half-life remembers a surge or a silence. Once a shorter one rules that out, it is only history."""
        prior = self.settings.level_prior
        slack = math.log(self.settings.over)
        noise = 2 * np.sqrt(counts) + prior
        levels = np.log(np.maximum(counts, 1e-300) / usual)
        highest = np.log((counts + noise) / usual)
        lowest = np.log(np.maximum(counts - noise, 1e-300) / (usual + prior))
        change = np.zeros(counts.shape)
        for side, limits in ((1, highest), (-1, -lowest)):
            # The tightest limit that any shorter half-life sets, and the level that this one shows beyond the usual.
            limit = np.minimum.accumulate(limits, axis=1)
            sharpest = np.maximum.accumulate(np.where(limits == limit, np.arange(counts.shape[1]), 0), axis=1)
            cautious = np.log((counts - side * np.sqrt(counts) + prior) / (usual + prior))
            recent = np.maximum(side * np.take_along_axis(cautious, sharpest, axis=1), 0)
            excess = side * levels - np.maximum(limit, 0)
            change += (side * recent - levels) * np.clip(excess / slack - 1, 0, 1)
        return np.asarray(np.where(change == 0, counts, usual * np.exp(levels + change)))


def below_poisson(volume: Floats, low: Floats) -> Floats:
    """No higher than chance alone puts the low end of a count's band. Under three messages, that is 0."""
    point = ndtri(TAIL)
    quantile = volume + point * np.sqrt(volume) + (point**2 - 1) / 6 - 0.5  # by the Cornish-Fisher expansion
    return np.asarray(np.maximum(np.minimum(low, quantile), 0))


def corrected(expected: Floats, shown: Floats, slack: Floats) -> Floats:
    """`expected` within one slack of what is shown, and `shown` from two slacks on."""
    gap = shown - expected
    return np.asarray(expected + gap * np.clip(np.abs(gap) / np.maximum(slack, 1e-100) - 1, 0, 1))
