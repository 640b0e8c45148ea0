"""The mean sentiment that a window will have.

    mood = mean + weights·(averages of sentiments and of their authors' leanings, and the time of day and week)

A calm past teaches the weights to ignore the short half-lives. So the forecast follows a recent average that is
clearly another.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..features.crowd import CrowdTraces
from ..history.past import HOUR
from ..hyperparameters.serving import FEATURES, Crowds
from ..numerics.arrays import Floats
from .crowd import CrowdStage, Estimate, first_from, first_with
from .learner_state import carried
from .seasonality import WEEK_HOURS, Seasonality
from .volume import corrected

_DEVIATION_PER_MEAN_ERROR = math.sqrt(math.pi / 2)


@dataclass(frozen=True)
class MoodRule:
    """`mean`, `deviation` and `bounds` are the sentiments'."""

    seasonality: Seasonality
    half_lives: tuple[float, ...]
    settings: Crowds
    mean: float
    deviation: float
    bounds: tuple[float, float]

    def features(self, traces: CrowdTraces, middles: Floats) -> Floats:
        """In the units of the sentiments. `middles` are the times of the windows."""
        half_lives = slice(len(self.half_lives))
        author_weights = traces.author_weights[:, half_lives]
        sums = traces.sums[:, half_lives] - self.mean * author_weights
        averages = [sums / (author_weights + prior) for prior in FEATURES.mood_priors]
        leanings = traces.leanings[:, half_lives] / (author_weights + FEATURES.mood_priors[0])
        harmonics = np.array(FEATURES.harmonics)
        local = self.seasonality.local(middles)
        turns = [np.outer(local / (hours * HOUR) % 1, 2 * np.pi * harmonics) for hours in (24, WEEK_HOURS)]
        size = FEATURES.harmonic_size * self.deviation
        waves = [size * wave(turn) / harmonics for turn in turns for wave in (np.sin, np.cos)]
        return np.hstack([*averages, leanings, *waves])

    def recent_messages(self, subjects: CrowdTraces, lead: float) -> Floats:
        """By subject, those whose mood a forecast of them all would follow."""
        shortest = first_from(self.half_lives, self.settings.mood_lead * lead)
        totals = subjects.author_weights.sum(axis=0, keepdims=True)
        return subjects.author_weights[:, first_with(self.settings.enough_messages, totals, shortest).item()]

    def spread_terms(self, volume: Floats, mood: Floats) -> Floats:
        """A common move, and the noise of a mean of so many messages, given that there is one."""
        messages = np.maximum(volume, 1e-9) / -np.expm1(-np.maximum(volume, 1e-9))
        return np.column_stack([np.full(len(volume), self.deviation), self._deviation_at(mood) / np.sqrt(messages)])

    def estimate(
        self, traces: CrowdTraces, stage: CrowdStage, middles: Floats, volume: Floats, width: Floats
    ) -> Estimate:
        offset = self.features(traces, middles) @ stage.mood.weights
        moods = self._followed(traces, offset, stage)
        lower, higher = width * stage.mood.limits(self.spread_terms(volume, moods[0]))
        # The fitted band already allows for the small differences of a calm stream.
        others = corrected(moods[0], moods, (higher - lower) / 4)
        estimate = [moods[0], others.min(axis=0) + lower, others.max(axis=0) + higher]
        return Estimate(*np.clip(estimate, *self._range(traces)))

    def _followed(self, traces: CrowdTraces, offset: Floats, stage: CrowdStage) -> Floats:
        """Rows of the mood, of what it is if the last few messages are right, and if the last hours are a blip.

        From the longest half-life to the shortest that suits the lead, the mood moves to each one's average by the
        chance that the two really differ.
        """
        settings = self.settings
        messages = np.maximum(traces.author_weights, 1e-9)
        drift = settings.mood_drift + _DEVIATION_PER_MEAN_ERROR * stage.mood.spread[0]
        variances = self.deviation**2 * (drift**2 + 1 / messages) + 1e-24
        priors = np.array([[settings.mood_prior], [settings.eager_prior]])
        lasting = np.clip(self.mean + offset, *self._range(traces))
        moods = np.array([lasting, lasting])
        shortest = first_from(self.half_lives, settings.mood_lead * stage.lead)
        fresh = first_with(settings.enough_messages, messages, shortest)
        fresh_moods = (traces.sums / messages)[np.arange(len(fresh)), fresh]
        for column in reversed(range(shortest, len(self.half_lives))):
            gaps = (traces.sums[:, column] - moods * messages[:, column]) / (messages[:, column] + priors)
            # A longer half-life lags, so it counts only as far as the freshest with enough messages agrees.
            gaps = np.where(column > fresh, carried(gaps, fresh_moods - moods), gaps)
            moods = moods + gaps * expit((gaps**2 / variances[:, column] - settings.mood_evidence**2) / 2)
            if self.half_lives[column] >= settings.blip_half_life:
                lasting = moods[0]
        return np.vstack([moods, lasting])

    def _range(self, traces: CrowdTraces) -> tuple[Floats, Floats]:
        is_known = traces.author_weights > 1e-3
        averages = np.divide(traces.sums, traces.author_weights, out=np.full(is_known.shape, self.mean), where=is_known)
        return widened(self.bounds, averages.min(axis=1), averages.max(axis=1))

    def _deviation_at(self, mood: Floats) -> Floats:
        """Of a message. Near an end of the range there is little room to vary."""
        lowest, highest = self.bounds
        room = (highest - mood) * (mood - lowest)
        if not 0 < (usual := (highest - self.mean) * (self.mean - lowest)) < math.inf:
            return np.full(len(mood), self.deviation)
        return np.asarray(self.deviation * np.sqrt(np.where(room < 0, 1, np.maximum(room / usual, 0.01))))


def widened(bounds: tuple[float, float], least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """A value beyond the sentiments' bounds shows that one has moved: to the end of the usual scale, or anywhere."""
    lowest, highest = bounds
    rounding = 1e-6 * (highest - lowest)
    low = np.where(least >= lowest - rounding, lowest, np.where(least >= -1 - rounding, -1, -np.inf))
    high = np.where(most <= highest + rounding, highest, np.where(most <= 1 + rounding, 1, np.inf))
    return low, high
