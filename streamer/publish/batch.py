"""Forecasts that are ready to be written, for any choice of their users."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slant_core.forecasting.result import Forecast, Stances, picked
from slant_core.history.pairs import Pairs
from slant_core.numerics.arrays import Ints

from ..client.served import ServedRecords
from ..client.served_subjects import encoded_stances

_RECORDS_PER_PIECE = 2000


class ForecastBatch(NamedTuple):
    """If there are `stances`, they have a column for each of the `pairs`, whose users are the forecast's columns."""

    forecast: Forecast
    stances: Stances | None
    pairs: Pairs | None
    labels: Sequence[str]
    version: str
    stale: bool

    def pieces(self, columns: Ints, records: int = _RECORDS_PER_PIECE) -> Iterator[Ints]:
        """Of about so many records, stances included. The default is written in a few hundredths of a second."""
        records_each = 1 + (len(self.stances.about) / max(len(self.forecast.users), 1) if self.stances else 0)
        size = max(int(records / records_each), 1)
        return (columns[first : first + size] for first in range(0, len(columns), size))

    def stance_columns(self, columns: Ints) -> Ints:
        """Of these users, each one's together."""
        return self.pairs.rows_by(columns)[0] if self.stances and self.pairs is not None else np.empty(0, np.int64)

    def records(self, columns: Ints) -> tuple[Sequence[str], Iterator[bytes]]:
        """These users, and the JSON of each."""
        chosen = picked(self.forecast, columns)
        return chosen.users, ServedRecords(chosen, self.labels, self.version, self.stale).encoded_users()

    def stance_records(self, columns: Ints) -> dict[str, dict[str, bytes]]:
        """The JSON of these users' stances, by user and subject."""
        assert self.stances is not None
        chosen = self.stances.pick(self.stance_columns(columns))
        return dict(encoded_stances(chosen, self.labels, self.version, self.stale))
