"""How many messages a window will hold, and in what mood.

    volume = ∫seasonal_factor · level_longest · exp(weights·log(level_j / level_longest))
    mood   = mean + weights·(averages of sentiments and of their authors' leanings, and the time of day and week)

A calm past teaches the weights to ignore the short half-lives. So neither forecast may stay far from what the
stream has shown for a time comparable to how far it looks ahead.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import astuple
from scipy.special import expit, ndtri

from ..features.crowd import CrowdTraces
from ..history.past import HOUR
from ..hyperparameters.serving import FEATURES, Crowds
from ..numerics.arrays import Floats, Ints, positions
from .bands import TAIL
from .crowd import Crowd, CrowdStage, Regression, SubjectProfile, crowd_of, first_from
from .horizons import blend_for
from .seasonality import WEEK_HOURS, Seasonality, SubjectSeasonality

_LARGEST_LOG = 30.0
_DEVIATION_PER_MEAN_ERROR = math.sqrt(math.pi / 2)


class VolumeFeatures(NamedTuple):
    """A row per moment. The last column of `ratios` is 1, and the others are log(level_j / level_longest)."""

    level: Floats  # at the longest half-life, per second
    ratios: Floats
    counts: Floats
    usual: Floats  # the level without surges
    surging: Floats  # from 0 to 1, how clearly any half-life shows one


class Estimate(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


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

    def for_subjects(self, profiles: Mapping[str, SubjectProfile], names: Sequence[str]) -> Self:
        """For traces that have a row for each of these names."""
        common = self.seasonality
        own = list(profiles.values())
        cycles = [tuple(np.multiply(common.profile, each.cycle or 1).tolist()) for each in own]
        rows = positions(names, list(profiles)) + 1
        usuals = np.array([np.inf, *(each.usual for each in own)])
        seasonality = SubjectSeasonality(*astuple(common), profiles=(common.profile, *cycles), usuals=usuals, rows=rows)
        return replace(self, seasonality=seasonality, widths=np.array([(1, 1), *(each.widths for each in own)])[rows].T)

    def forecast(self, traces: CrowdTraces, horizon: float, window: float) -> Crowd:
        """For one horizon. The arrays have an entry for each row of the traces."""
        return self.forecasts(traces, [horizon], window)[0]

    def forecasts(self, traces: CrowdTraces, horizons: Sequence[float], window: float) -> list[Crowd]:
        features = self.volume_features(traces)
        crowds = []
        for horizon in horizons:
            stage = self.stage(horizon, window)
            start = self.seasonality.complete_at(traces.time) + horizon
            volume = self._volume(features, stage, self.seasonality.elapsed(start, start + window))
            offset = self.mood_features(traces, start + window / 2) @ stage.mood.weights
            crowds.append(crowd_of(window, *volume, *self._mood(traces, stage, offset, volume.value)))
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

    def volume_features(self, traces: CrowdTraces) -> VolumeFeatures:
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

    def volume_spread_terms(self, features: VolumeFeatures, volume: Floats) -> Floats:
        """Errors are large for few messages, and while the levels disagree."""
        weights = features.counts / (features.counts + self.settings.enough_messages)
        disagreement = np.abs(features.ratios * weights)[:, :-1].sum(axis=1) / features.ratios.shape[1]
        return np.column_stack([np.ones(len(volume)), 1 / np.sqrt(volume + 1), disagreement])

    def mood_features(self, traces: CrowdTraces, middles: Floats) -> Floats:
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

    def mood_spread_terms(self, volume: Floats, mood: Floats) -> Floats:
        """A common move, and the noise of a mean of so many messages, given that there is one."""
        messages = np.maximum(volume, 1e-9) / -np.expm1(-np.maximum(volume, 1e-9))
        return np.column_stack([np.full(len(volume), self.deviation), self._deviation_at(mood) / np.sqrt(messages)])

    def _volume(self, features: VolumeFeatures, stage: CrowdStage, length: Floats) -> Estimate:
        volume = length * self.level(features, stage.volume.weights, stage.lead)
        below, above = self.widths[0] * stage.volume.limits(self.volume_spread_terms(features, volume))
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
            limit = np.minimum.accumulate(limits, axis=1)
            sharpest = np.maximum.accumulate(np.where(limits == limit, np.arange(counts.shape[1]), 0), axis=1)
            cautious = np.log((counts - side * np.sqrt(counts) + prior) / (usual + prior))
            recent = np.maximum(side * np.take_along_axis(cautious, sharpest, axis=1), 0)
            excess = side * levels - np.maximum(limit, 0)
            change += (side * recent - levels) * np.clip(excess / slack - 1, 0, 1)
        return np.asarray(np.where(change == 0, counts, usual * np.exp(levels + change)))

    def _mood(self, traces: CrowdTraces, stage: CrowdStage, offset: Floats, volume: Floats) -> Estimate:
        moods = self._followed(traces, offset, stage)
        lower, higher = self.widths[1] * stage.mood.limits(self.mood_spread_terms(volume, moods[0]))
        estimate = [moods[0], moods.min(axis=0) + lower, moods.max(axis=0) + higher]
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
        for column in reversed(range(shortest, len(self.half_lives))):
            gaps = (traces.sums[:, column] - moods * messages[:, column]) / (messages[:, column] + priors)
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


def below_poisson(volume: Floats, low: Floats) -> Floats:
    """No higher than chance alone puts the low end of a count's band. Under three messages, that is 0."""
    point = ndtri(TAIL)
    quantile = volume + point * np.sqrt(volume) + (point**2 - 1) / 6 - 0.5  # by the Cornish-Fisher expansion
    return np.asarray(np.maximum(np.minimum(low, quantile), 0))


def corrected(expected: Floats, shown: Floats, slack: Floats) -> Floats:
    """`expected` within one slack of what is shown, and `shown` from two slacks on."""
    gap = shown - expected
    return np.asarray(expected + gap * np.clip(np.abs(gap) / np.maximum(slack, 1e-100) - 1, 0, 1))


def first_with(messages: float, counts: Floats, shortest: int) -> Ints:
    """Per row, the first column from `shortest` on that holds so many, or else the last."""
    enough = counts[:, shortest:] >= messages
    enough[:, -1] = True
    return np.asarray(shortest + enough.argmax(axis=1))
