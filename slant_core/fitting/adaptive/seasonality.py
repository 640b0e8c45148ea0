"""From hourly counts to the seasonality, and to how ordinary each hour was."""

from dataclasses import dataclass

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from ...history.past import HOUR, Hourly
from ...hyperparameters.fitting import CYCLES
from ...hyperparameters.serving import FEATURES
from ...model.crowd import SubjectProfile
from ...model.seasonality import WEEK_HOURS, Seasonality
from ...numerics.arrays import Floats, Ints
from ...numerics.slots import Slots
from .cycles import Counts, allowance, fit_cycle

CYCLE_HOURS = CYCLES.weeks * WEEK_HOURS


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
    few = np.cumsum(hourly.counts)[:-1] <= max(CYCLES.stray_share * hourly.counts.sum(), 1)
    far = _long(gaps) & (gaps > (hourly.hours[-1] - hourly.hours[1:]) / 10) & (hourly.hours[1:] < hourly.hours[-1])
    if hourly.counts.sum() > 1 / CYCLES.stray_share:
        far[-1:] = _long(gaps)[-1:]  # enough messages in one hour are a stream too
    strays = np.flatnonzero(few & far)
    return float(hourly.hours[strays[-1] + 1] * HOUR) if len(strays) else first


def fit_calendar(
    hourly: Hourly, began: float, times: Floats, start: float, end: float, timezone: str | None
) -> Calendar:
    """`times` are those of the messages from `start` through `end`. The hourly counts hold them, and earlier ones."""
    hours, counts = (part[hourly.hours >= began // HOUR] for part in hourly)
    gaps = np.diff(hours)
    silent = np.flatnonzero(_long(gaps) & (gaps * HOUR > FEATURES.shortest_silence))[-CYCLES.most_silences :]
    silences = tuple((float(hours[gap] + 1) * HOUR, float(hours[gap + 1]) * HOUR) for gap in silent)
    seasonality = replace(Seasonality.flat(1, began), silences=silences, coarse=not (times % HOUR).any())
    seasonality = replace(seasonality, timezone=timezone or UNSET)

    span = np.arange(max(hours[0], hours[-1] - CYCLE_HOURS), hours[-1] + 1)
    dense = np.bincount(hours[hours >= span[0]] - span[0], counts[hours >= span[0]], len(span)).astype(np.float64)
    watched = Calendar(seasonality, 0, np.empty(0)).watched(span * HOUR)
    if not seasonality.coarse:  # the first and the last hour were watched in part
        watched *= np.clip(np.minimum((span + 1) * HOUR, end) - np.maximum(span * HOUR, began), 1, HOUR) / HOUR
    profile, expected = fit_cycle(Counts(span, dense, watched), _local(seasonality, span) if timezone else None)
    weights = _calm(dense, expected * watched)

    calendar = Calendar(replace(seasonality, profile=tuple(profile.tolist())), int(span[0]), weights)
    usual = calendar.calm(times).sum() / calendar.exposure(start, end + HOUR * seasonality.coarse)
    return Calendar(replace(calendar.seasonality, usual=float(usual)), calendar.first_hour, weights)


def fit_subject_cycle(calendar: Calendar, times: Floats, start: float, end: float) -> SubjectProfile:
    """How the messages at these times depart from the crowd's cycle, from `start` or from the first of them on."""
    seasonality = calendar.seasonality
    last = int(end // HOUR)
    span = np.arange(max(int(max(start, times[0]) // HOUR), last - CYCLE_HOURS), last + 1)
    counts = np.diff(np.searchsorted(times, np.append(span, last + 1) * HOUR)).astype(np.float64)
    starts: Floats = np.multiply(span, HOUR)
    watched = calendar.watched(starts) * seasonality.seasonal_factor(starts)
    hours = _local(seasonality, span)
    cycle, expected = fit_cycle(Counts(span, counts, watched), hours)
    calm = _calm(counts, expected * watched)
    usual = calm @ counts / max(calm @ (watched * cycle[hours % WEEK_HOURS]) * HOUR, 1)
    return SubjectProfile(() if (cycle == 1).all() else tuple(cycle.tolist()), max(float(usual), 1e-12))


def _local(seasonality: Seasonality, hours: Ints) -> Ints:
    return (seasonality.local(np.multiply(hours, HOUR)) // HOUR).astype(np.int64)


def _calm(counts: Floats, expected: Floats) -> Floats:
    allowed = allowance(expected, CYCLES.burst_from)
    return np.asarray(np.minimum(allowed / np.maximum(counts, 1), 1) ** CYCLES.burst_power)


def _long(gaps: Ints) -> np.ndarray:
    ordinary = np.sort(gaps)[: -max(len(gaps) // 100, min(3, (len(gaps) + 1) // 2))]
    return np.asarray(gaps > CYCLES.long_gap * (ordinary.mean() if len(ordinary) else 1))
