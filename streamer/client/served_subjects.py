"""From the subjects' part of a forecast to the records that are served and printed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import msgspec
import numpy as np

from slant_core.forecasting.result import Forecast, SubjectForecast
from slant_core.numerics.arrays import Ints, positions

from ..schema import CrowdOutlook, SubjectOutlook, SubjectSummary, UserForecast
from .served import NUMBERS, ServedRecords


class ServedSubjects:
    """The records of a forecast whose first horizon is zero, followed by one for each label."""

    def __init__(self, forecast: SubjectForecast, labels: Sequence[str], version: str, stale: bool = False) -> None:
        self._forecast = forecast
        self._labels = labels
        self._version = version
        self._stale = stale

    def summaries(self) -> list[SubjectSummary]:
        """In the order of the forecast's `names`. Their surprises are unknown: add them with `structs.replace`."""
        forecast = self._forecast
        numbers = [getattr(forecast.crowd, name) for name in CrowdOutlook.__struct_fields__[1:]]
        block = np.stack([forecast.offset, *numbers], dtype=np.float64).T  # by subject, horizon and number
        return list(map(self._summary, forecast.names, forecast.authors.tolist(), block.tolist()))

    def stances(self) -> Iterator[UserForecast]:
        """A user's come together."""
        records, about = self._by_user()
        for record, code in zip(self._served(records).users(), about, strict=True):
            yield msgspec.structs.replace(record, subject=self._forecast.names[code])

    def encoded_stances(self) -> Iterator[tuple[str, dict[str, bytes]]]:
        """Each user once, with the JSON of her `stances` by subject."""
        names = self._forecast.names
        endings = [b',"subject":%b}' % msgspec.json.encode(name) for name in names]
        records, about = self._by_user()
        rows = zip(records.users, about, self._served(records).encoded_users(), strict=True)
        for user, hers in groupby(rows, itemgetter(0)):
            yield user, {names[code]: record[:-1] + endings[code] for _, code, record in hers}

    def _summary(self, subject: str, authors: int, numbers: list[list[float]]) -> SubjectSummary:
        window = self._forecast.crowd.window
        now, *later = (SubjectOutlook(offset, CrowdOutlook(window, *crowd)) for offset, *crowd in numbers)
        forecasts = dict(zip(self._labels, later, strict=True))
        as_of = self._forecast.stances.time
        return SubjectSummary(subject, as_of, self._version, authors, now.offset, now.crowd, forecasts, self._stale)

    def _served(self, stances: Forecast) -> ServedRecords:
        return ServedRecords(stances, self._labels, self._version, self._stale)

    def _by_user(self) -> tuple[Forecast, list[int]]:
        stances = self._forecast.stances
        order = np.argsort(positions(stances.users, list(dict.fromkeys(stances.users))), kind="stable")
        return _columns(stances, order), self._forecast.about[order].tolist()


def _columns(forecast: Forecast, order: Ints) -> Forecast:
    arrays = {name: getattr(forecast, name)[..., order] for name in (*NUMBERS, "is_prior")}
    return replace(forecast, users=[forecast.users[column] for column in order.tolist()], **arrays)
