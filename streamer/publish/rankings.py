"""Finding the users who lead any ranking, so that no lookup has to search for them."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from slant_core import Forecast, State
from slant_core.history.record import COUNT
from slant_core.history.state import faded
from slant_core.numerics.arrays import Floats, Ints

from ..schema import RankedUser
from ..store.output.rankings import MOST_RANKED, OVERALL, Candidates
from .batch import ForecastBatch

_LARGE_SUBJECTS = 100
_SMALL_DEPTH = 10  # for all other subjects, of which there can be thousands
_ROWS_AT_ONCE = 20_000


def rankings(state: State, batch: ForecastBatch, min_messages: int) -> dict[str, Candidates]:
    """By subject. One on which nobody has enough messages is left out."""

    def candidates(forecast: Forecast, records: Floats, columns: Ints, depth: int) -> Candidates:
        opinions = forecast.opinion[0, columns]
        changes = _changes(records, columns, state, min_messages)
        leading = np.unique(np.concatenate([_highest(each, depth) for each in (opinions, -opinions, np.abs(changes))]))
        values = (columns, opinions, records[columns, COUNT], changes)
        users = [
            RankedUser(forecast.users[column], opinion, int(messages), None if math.isnan(change) else change)
            for column, opinion, messages, change in zip(*(each[leading].tolist() for each in values), strict=True)
        ]
        return Candidates(state.time, batch.version, batch.stale, min_messages, depth, users)

    eligible = _eligible(batch.forecast, state.records, min_messages)
    found = {OVERALL: candidates(batch.forecast, state.records, eligible, MOST_RANKED)}
    if (stances := batch.stances) and (pairs := batch.pairs) is not None:
        groups = dict(_grouped(_eligible(stances.forecast, pairs.records, min_messages), stances.about))
        large = set(heapq.nlargest(_LARGE_SUBJECTS, groups, key=lambda code: len(groups[code])))
        for code, columns in groups.items():
            depth = MOST_RANKED if code in large else _SMALL_DEPTH
            found[stances.names[code]] = candidates(stances.forecast, pairs.records, columns, depth)
    return found


def _eligible(forecast: Forecast, records: Floats, min_messages: int) -> Ints:
    return np.flatnonzero((records[:, COUNT] >= min_messages) & ~forecast.is_prior & np.isfinite(forecast.opinion[0]))


def _grouped(columns: Ints, about: Ints) -> Iterator[tuple[int, Ints]]:
    ordered = columns[np.argsort(about[columns], kind="stable")]
    codes, firsts = np.unique(about[ordered], return_index=True)
    return zip(codes.tolist(), np.split(ordered, firsts)[1:], strict=True)


def _highest(scores: Floats, count: int) -> Ints:
    """In no order, and without those that are NaN."""
    known = np.flatnonzero(~np.isnan(scores))
    return known if len(known) <= count else known[np.argpartition(scores[known], -count)[-count:]]


def _changes(records: Floats, rows: Ints, state: State, min_messages: int) -> Floats:
    """The mean of the recent messages minus that of the others, or NaN where there are too few of either.

    Recent ones are those that the shortest half-life holds, of the half-lives that hold enough.
    """
    changes = np.full(len(rows), np.nan)
    possible = np.flatnonzero(records[rows, COUNT] >= 2 * min_messages)
    for first in range(0, len(possible), _ROWS_AT_ONCE):
        some = possible[first : first + _ROWS_AT_ONCE]
        traces = faded(records[rows[some]], state.half_lives, state.time)
        shortest = (traces[:, 1] >= min_messages).argmax(axis=1)  # the totals come last, and always hold enough
        recent_sum, recent_count = traces[np.arange(len(some)), :, shortest].T
        total_sum, total_count = traces[:, :, -1].T
        earlier_count = np.where(total_count - recent_count >= min_messages, total_count - recent_count, np.nan)
        changes[some] = recent_sum / recent_count - (total_sum - recent_sum) / earlier_count
    return changes
