"""The daily and weekly cycle in hourly counts, as far as validation on other days bears it out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ...hyperparameters.fitting import CYCLES
from ...model.seasonality import WEEK_HOURS
from ...numerics.arrays import Floats, Ints

_DAY = 24


class Counts(NamedTuple):
    """Consecutive hours. Those that are not `watched` have a count of 0."""

    hours: Ints
    counts: Floats
    watched: Floats


def fit_cycle(series: Counts, local_hours: Ints | None) -> tuple[Floats, Floats]:
    """The profile by hour of the week, and the count that it and the level of the time expect of each hour.

    Without the local hours, the changes of the clocks are looked for in the counts.
    """
    hours, counts, watched = series
    profile = np.ones(WEEK_HOURS)
    trimmed = _below_second_highest(series)
    places = (_aligned(hours, trimmed, watched) if local_hours is None else local_hours) % WEEK_HOURS
    for _ in range(2):
        profile = _validated(Counts(places, trimmed, watched * _level(trimmed, watched * profile[places])), hours)
        for _ in range(4):
            expected = profile[places] * _level(trimmed, watched * profile[places])
            trimmed = np.minimum(counts, allowance(expected, CYCLES.trimmed_at))
    return profile, expected


def allowance(expected: Floats, factors: tuple[float, float, float]) -> Floats:
    """The count up to which an hour is ordinary."""
    return np.asarray(factors[0] * expected + factors[1] * np.sqrt(expected) + factors[2])


def _level(counts: Floats, seasonal_factor: Floats) -> Floats:
    """Over a week around each hour, or a day if there are too few weeks to tell a weekly cycle."""
    size = WEEK_HOURS if len(counts) >= 2 * WEEK_HOURS else _DAY
    seen, due = (np.maximum(uniform_filter1d(each, size, mode="constant"), 0) for each in (counts, seasonal_factor))
    return np.asarray(seen / np.maximum(due, 1e-9))


def _below_second_highest(series: Counts) -> Floats:
    """One burst must not pass for a time of day."""
    if len(series.hours) < 2 * _DAY:
        return series.counts
    second = np.sort(_by_day(series.counts), axis=0)[-2]
    factor, more = CYCLES.above_second_day
    return np.minimum(series.counts, np.resize(factor * second + more, len(series.counts)))


def _validated(series: Counts, hours: Ints) -> Floats:
    """`series.watched` is here each hour's level, and `series.hours` its place in the week."""
    places, counts, level = series
    weekly = len(hours) >= 2 * WEEK_HOURS
    if len(hours) < 2 * _DAY:
        return np.ones(WEEK_HOURS)
    folds = (hours - hours[0]) // (WEEK_HOURS if weekly else _DAY) % CYCLES.folds
    scores = []
    for fold in np.unique(folds):
        out = folds == fold
        candidates = np.array(list(_candidates(Counts(places[~out], counts[~out], level[~out]), weekly)))
        seen, due = (np.bincount(places[out], each[out], WEEK_HOURS) for each in (counts, level))
        scores.append(np.log(candidates) @ seen - candidates @ due)
    gains = np.sum(scores, axis=0) - np.sum(scores, axis=0)[0]
    best = list(_candidates(series, weekly))[int(np.argmax(gains))]
    expected = best[places] * level
    dispersion = ((counts - expected) ** 2).sum() / max(expected.sum(), 1e-9)
    return best / best.mean() if gains.max() > CYCLES.chance_gain * max(dispersion, 1) else np.ones(WEEK_HOURS)


def _candidates(series: Counts, weekly: bool) -> Iterator[Floats]:
    """No cycle first, and then daily ones with more or less of a weekly pattern."""
    yield np.ones(WEEK_HOURS)
    seen, due = (np.bincount(series.hours, each, WEEK_HOURS) for each in series[1:])
    for blur in CYCLES.daily_blurs:
        seen_daily, due_daily = (_blurred(each.reshape(-1, _DAY).sum(axis=0), blur) for each in (seen, due))
        daily = np.tile((seen_daily + 1) / (due_daily + 1), 7)
        pattern = (_blurred(seen, CYCLES.weekly_blur) + 1) / (_blurred(due * daily, CYCLES.weekly_blur) + 1)
        for share in CYCLES.weekly_shares if weekly else (0.0,):
            yield daily * (1 + share * (pattern - 1))


def _blurred(cycle: np.ndarray, hours: float) -> Floats:
    return np.asarray(gaussian_filter1d(cycle, hours, mode="wrap")) if hours else cycle


def _aligned(hours: Ints, counts: Floats, watched: Floats) -> Ints:
    """The hours, with those before each change to or from summer time moved to the present clock."""
    days = _by_day(counts) * _by_day(watched).min(axis=1, keepdims=True)
    moves = np.zeros(len(days), np.int64)
    for _ in range(CYCLES.most_clock_changes if len(days) > 7 else 0):
        day, move = _clock_change(days)
        days[:day] = np.roll(days[:day], move, axis=1)
        moves[:day] += move
        if not move:
            break
    return np.asarray(hours + np.repeat(moves, _DAY)[: len(hours)])


def _clock_change(days: Floats) -> tuple[int, int]:
    """The first day that keeps other hours than those before it, and by how much; 0 if there is none."""
    running = np.vstack([np.zeros(_DAY), np.cumsum(days, axis=0)])
    cuts = np.arange(1, len(days))
    before = running[cuts] - running[np.maximum(cuts - CYCLES.clock_days, 0)]
    after = running[np.minimum(cuts + CYCLES.clock_days, len(days))] - running[cuts]
    gains = np.array([_mismatch(before, after) - _mismatch(np.roll(before, move, 1), after) for move in (-1, 1)])
    # What two sets of days differ by anyway, since real counts are burstier than Poisson's.
    chance = max(float(np.median(_mismatch(days[1:], days[:-1]))) * 2 / (_DAY - 1), 1.0)
    direction, cut = np.unravel_index(np.argmax(gains), gains.shape)
    return (int(cuts[cut]), 2 * int(direction) - 1) if gains.max() > CYCLES.clear_clock_change * chance else (0, 0)


def _mismatch(one: Floats, other: Floats) -> Floats:
    """By row, the log-likelihood that two days gain by each having a profile of its own."""

    def fit(counts: Floats) -> Floats:
        shares = (counts + 1e-9) / (counts + 1e-9).sum(axis=1, keepdims=True)
        return np.asarray((counts * np.log(shares)).sum(axis=1))

    return fit(one) + fit(other) - fit(one + other)


def _by_day(values: Floats) -> Floats:
    return np.pad(values, (0, -len(values) % _DAY)).reshape(-1, _DAY)
