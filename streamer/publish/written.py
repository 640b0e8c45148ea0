"""What each record in Redis says, when that was so, and how far it is from an exact round's."""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from slant_core.forecasting.result import NUMBERS, Forecast
from slant_core.numerics.arrays import Floats, Ints, with_room

from .batch import ForecastBatch
from .rounds import Round

# The tolerances of docs/publishing.md. The first two are in deviations of the sentiments.
OPINION = 0.02
BAND = 0.25
INTENSITY = 0.05
ODDS = 0.05
_SHARE_USED = 0.75  # the rest is for what changes before the next round
_NEGLIGIBLE_RATE = 1e-9  # a message in thirty years
_ROWS_AT_ONCE = 20_000
_PROVISIONAL = 0

Numbers = NDArray[np.float32]


class Written:
    """By row of the user index. `born` is when the state behind a record was read, on the monotonic clock, or else 0.

    A record that is provisional, or of another edition than a round's, is rewritten by that round whatever it says.
    """

    def __init__(self, horizons: int) -> None:
        self.born = np.zeros(0)
        self._edition = np.zeros(0, np.int64)
        self._sentiments = np.zeros((0, horizons), np.float32)
        self._numbers = np.zeros((0, len(NUMBERS), horizons), np.float32)
        self._stances = self._numbers.copy()

    def make_room(self, users: int, pairs: int) -> None:
        self.born = with_room(self.born, users)
        self._edition = with_room(self._edition, users)
        self._sentiments = with_room(self._sentiments, users)
        self._numbers = with_room(self._numbers, users)
        self._stances = with_room(self._stances, pairs)

    def sentiments(self) -> Numbers:
        """A copy of those expected, by row and horizon. A user without a record has NaN."""
        return np.where(self.born[:, None] > 0, self._sentiments, np.float32("nan"))

    def note_provisional(self, rows: Ints, born: float, sentiments: Floats) -> None:
        self.born[rows] = born
        self.outdate(rows)
        with np.errstate(over="ignore"):
            self._sentiments[rows] = sentiments.T

    def outdate(self, rows: Ints) -> None:
        self._edition[rows] = _PROVISIONAL

    def note_exact(self, made: Round, columns: Ints, pair_rows: Ints, born: float, sentiments: Floats) -> None:
        """`pair_rows` are those of all the round's stances."""
        batch = made.batch
        rows = made.rows[columns]
        self.note_provisional(rows, born, sentiments)
        self._edition[rows] = _edition(batch)
        self._numbers[rows] = _numbers(batch.forecast, columns)
        if batch.stances:
            theirs = batch.stance_columns(columns)
            self._stances[pair_rows[theirs]] = _numbers(batch.stances.forecast, theirs)

    def distances(self, made: Round, pair_rows: Ints) -> Generator[None, None, Numbers]:
        """By user of the round, the furthest that their record or a stance is off; above 1, it must be rewritten.

        It is worked out a piece for each step.
        """
        batch = made.batch
        deviation = made.state.population().deviation
        distances = yield from _distances(self._numbers, made.rows, batch.forecast, deviation)
        if batch.stances and batch.pairs is not None:
            of_stances = yield from _distances(self._stances, pair_rows, batch.stances.forecast, deviation)
            np.maximum.at(distances, batch.pairs.user, of_stances)
        is_outdated = self._edition[made.rows] != _edition(batch)
        return np.where(is_outdated, np.maximum(distances, np.float32(1.1)), distances)


def _edition(batch: ForecastBatch) -> int:
    """Stands for all that a record says in words."""
    return hash((batch.version, batch.stale, batch.forecast.diverged_at is None, batch.stances is None)) | 1


def _numbers(forecast: Forecast, columns: Ints | slice) -> Numbers:
    with np.errstate(over="ignore"):  # a model can run away
        by_number = np.array([getattr(forecast, name)[:, columns] for name in NUMBERS], np.float32)
    return by_number.transpose(2, 0, 1)


def _distances(table: Numbers, rows: Ints, forecast: Forecast, deviation: float) -> Generator[None, None, Numbers]:
    allowed = {"opinion": OPINION * deviation, "low": BAND * deviation, "high": BAND * deviation, "intensity": 1}
    units = _SHARE_USED * np.array([allowed.get(name, ODDS) for name in NUMBERS], np.float32)[:, None] + 1e-30
    intensity = NUMBERS.index("intensity")
    distances = np.empty(len(rows), np.float32)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        exact = _numbers(forecast, part)
        with np.errstate(over="ignore", invalid="ignore"):
            off = np.abs(table[rows[part]] - exact) / units
            off[:, intensity] /= INTENSITY * exact[:, intensity] + _NEGLIGIBLE_RATE
        distances[part] = np.nan_to_num(off.reshape(len(off), -1).max(axis=1), nan=np.inf)
        yield
    return distances
