"""Where the crowd is forecast otherwise by a model that stores no hyperparameters, which must forecast as it did."""

import numpy as np

from ..features.crowd import CrowdTraces
from ..numerics.arrays import Floats
from .crowd import CrowdStage, first_from, first_with
from .crowd_rule import CrowdRule
from .mood import MoodRule
from .volume import VolumeRule, corrected

UNBOUNDED = (-np.inf, np.inf)
_MOOD_SLACK = 0.1  # deviations


class CrowdRuleOfFormat2(CrowdRule):
    """Its bounds must be `UNBOUNDED`."""

    @property
    def volume(self) -> VolumeRule:
        return _VolumeRule(self.seasonality, self.half_lives, self.settings)

    @property
    def mood(self) -> MoodRule:
        return _MoodRule(self.seasonality, self.half_lives, self.settings, self.mean, self.deviation, self.bounds)


class _VolumeRule(VolumeRule):
    def _usual(self, counts: Floats, watched: Floats, times: Floats, begins: Floats) -> Floats:
        return self.seasonality.usual_levels(counts[:, -1] / watched[:, -1])

    def _surging(self, counts: Floats, usual: Floats) -> Floats:
        return np.zeros(len(counts))

    def _low_end(self, volume: Floats, low: Floats) -> Floats:
        return low

    def _log_ratios(self, counts: Floats, expected: Floats) -> Floats:
        return np.log((counts + self.settings.level_prior) / (expected + self.settings.level_prior))

    def _without_what_is_over(self, counts: Floats, usual: Floats) -> Floats:
        prior = self.settings.level_prior
        noise = 2 * np.sqrt(counts) + prior
        highest = np.minimum.accumulate((counts + noise) / usual, axis=1) * self.settings.over
        lowest = np.maximum.accumulate((counts - noise) / (usual + prior), axis=1) / self.settings.over
        return np.asarray(np.clip(counts, usual * np.minimum(lowest, 1), usual * np.maximum(highest, 1)))


class _MoodRule(MoodRule):
    def _followed(self, traces: CrowdTraces, offset: Floats, stage: CrowdStage) -> Floats:
        lead = stage.lead
        expected = self.mean + offset
        fresher, slack = self._recent_mood(traces, self.settings.enough_messages, lead)
        held = corrected(expected, fresher, slack)
        surer = corrected(expected, *self._recent_mood(traces, 10 * self.settings.enough_messages, lead))
        # The surer evidence lags, so it counts only as far as the fresher agrees.
        return np.array([np.clip(surer, np.minimum(held, fresher), np.maximum(held, fresher))])

    def _recent_mood(self, traces: CrowdTraces, messages: float, lead: float) -> tuple[Floats, Floats]:
        """That of at least so many messages, and how far from it a forecast may be."""
        by_half_life = traces.author_weights[:, : len(self.half_lives)]
        columns = first_with(messages, by_half_life, first_from(self.half_lives, self.settings.mood_lead * lead))
        chosen = (np.arange(len(by_half_life)), columns)
        author_weights = np.maximum(traces.author_weights[chosen], 1e-9)
        return traces.sums[chosen] / author_weights, self.deviation * (_MOOD_SLACK + 2 / np.sqrt(author_weights))
