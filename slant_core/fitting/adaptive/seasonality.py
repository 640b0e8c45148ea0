"""From hourly counts to the seasonality, and to how ordinary each hour was."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ...history.past import HOUR, Hourly
from ...model.seasonality import SHORTEST_SILENCE, WEEK_HOURS, Seasonality
from ...numerics.arrays import Floats, Ints
from ...numerics.slots import Slots
from .cycles import Counts, fit_cycle

CYCLE_HOURS = 104 * WEEK_HOURS  # how far back a cycle is learnt from
_LONG_GAP = 10  # times the typical one between two hours that have messages
_MOST_SILENCES = 16
_STRAY_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Calendar:
    """The seasonality, with a weight for each hour from `first_hour` on: 1 if it was ordinary, and less in a burst."""

    seasonality: Seasonality
    first_hour: int
    weights: Floats

    def calm(self, times: Floats) -> Floats:
        """That weight at each time. In a silence it is 0."""
        places = np.clip(times // HOUR - self.first_hour, -1, len(self.weights)).astype(np.int64)
        return np.asarray(np.append(self.weights, 1.0)[places] * self.watched(times))

    def watched(self, times: Floats) -> Floats:
        return np.asarray(np.searchsorted(np.ravel(self.seasonality.silences), times, "right") % 2 == 0, np.float64)

    def exposure(self, start: float, end: float) -> float:
        """The seconds between two times, each weighted by its seasonal factor and its calm."""
        slots = Slots(start, end)
        return float(
            slots.until(self.seasonality.seasonal_factor(slots.middles) * self.calm(slots.middles), np.array(end))
        )


def beginning(hourly: Hourly, first: float) -> float:
    """The time of the first message or, if a few lie far before all others, the hour in which those others begin."""
    gaps = np.diff(hourly.hours)
    few = np.cumsum(hourly.counts)[:-1] <= max(_STRAY_SHARE * hourly.counts.sum(), 1)
    far = _long(gaps) & (gaps > (hourly.hours[-1] - hourly.hours[1:]) / 10) & (hourly.hours[1:] < hourly.hours[-1])
    if hourly.counts.sum() > 1 / _STRAY_SHARE:
        far[-1:] = _long(gaps)[-1:]  # enough messages in one hour are a stream too
    strays = np.flatnonzero(few & far)
    return float(hourly.hours[strays[-1] + 1] * HOUR) if len(strays) else first


def fit_calendar(hourly: Hourly, began: float, times: Floats, start: float, end: float) -> Calendar:
    """`times` are those of the messages from `start` through `end`. The hourly counts hold them, and earlier ones."""
    hours, counts = (part[hourly.hours >= began // HOUR] for part in hourly)
    gaps = np.diff(hours)
    silent = np.flatnonzero(_long(gaps) & (gaps * HOUR > SHORTEST_SILENCE))[-_MOST_SILENCES:]
    silences = tuple((float(hours[gap] + 1) * HOUR, float(hours[gap + 1]) * HOUR) for gap in silent)
    seasonality = replace(Seasonality.flat(1, began), silences=silences, coarse=not (times % HOUR).any())

    span = np.arange(max(hours[0], hours[-1] - CYCLE_HOURS), hours[-1] + 1)
    dense = np.bincount(hours[hours >= span[0]] - span[0], counts[hours >= span[0]], len(span)).astype(np.float64)
    watched = Calendar(seasonality, 0, np.empty(0)).watched(span * HOUR)
    if not seasonality.coarse:  # the first and the last hour were watched in part
        watched *= np.clip(np.minimum((span + 1) * HOUR, end) - np.maximum(span * HOUR, began), 1, HOUR) / HOUR
    profile, expected = fit_cycle(Counts(span, dense, watched))
    expected *= watched
    allowed = 2 * expected + 4 * np.sqrt(expected) + 3
    weights = np.minimum(allowed / np.maximum(dense, 1), 1) ** 3

    calendar = Calendar(replace(seasonality, profile=tuple(profile.tolist())), int(span[0]), weights)
    usual = calendar.calm(times).sum() / calendar.exposure(start, end + HOUR * seasonality.coarse)
    return Calendar(replace(calendar.seasonality, usual=float(usual)), calendar.first_hour, weights)


def _long(gaps: Ints) -> np.ndarray:
    ordinary = np.sort(gaps)[: -max(len(gaps) // 100, min(3, (len(gaps) + 1) // 2))]
    return np.asarray(gaps > _LONG_GAP * (ordinary.mean() if len(ordinary) else 1))
