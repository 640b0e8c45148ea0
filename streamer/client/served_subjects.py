"""From the subjects' part of a forecast to the records that are served and printed."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter

import msgspec
import numpy as np

from slant_core.forecasting.result import Stances, SubjectForecast, picked
from slant_core.numerics.arrays import positions

from ..schema import CrowdOutlook, SubjectOutlook, SubjectSummary, UserForecast
from .served import ServedRecords


class ServedSubjects:
    """The records of a forecast whose first horizon is zero, followed by one for each label."""

    def __init__(self, forecast: SubjectForecast, labels: Sequence[str], version: str, stale: bool = False) -> None:
        self._forecast = forecast
        self._labels = labels
        self._version = version
        self._stale = stale

    def summaries(self, lowest: float | None = None, highest: float | None = None) -> list[SubjectSummary]:
        """In the order of the forecast's `names`. Their surprises are unknown: add them with `structs.replace`."""
        forecast = self._forecast
        numbers = [getattr(forecast.crowd, name) for name in CrowdOutlook.__struct_fields__[1:]]
        block = np.stack([forecast.offset, *numbers], dtype=np.float64).T  # by subject, horizon and number
        summaries = map(self._summary, forecast.names, forecast.authors.tolist(), block.tolist())
        return [msgspec.structs.replace(summary, lowest=lowest, highest=highest) for summary in summaries]

    def stances(self) -> Iterator[UserForecast]:
        """A user's come together."""
        forecast = self._forecast
        users = forecast.stances.users
        order = np.argsort(positions(users, list(dict.fromkeys(users))), kind="stable")
        records = ServedRecords(picked(forecast.stances, order), self._labels, self._version, self._stale)
        for record, code in zip(records.users(), forecast.about[order].tolist(), strict=True):
            yield msgspec.structs.replace(record, subject=forecast.names[code])

    def _summary(self, subject: str, authors: int, numbers: list[list[float]]) -> SubjectSummary:
        window = self._forecast.crowd.window
        now, *later = (SubjectOutlook(offset, CrowdOutlook(window, *crowd)) for offset, *crowd in numbers)
        forecasts = dict(zip(self._labels, later, strict=True))
        as_of = self._forecast.stances.time
        return SubjectSummary(subject, as_of, self._version, authors, now.offset, now.crowd, forecasts, self._stale)


def encoded_stances(
    stances: Stances, labels: Sequence[str], version: str, stale: bool
) -> Iterator[tuple[str, dict[str, bytes]]]:
    """Each user once, with the JSON of their stances by subject. A user's columns must stand together."""
    about = [stances.names[code] for code in stances.about.tolist()]
    endings = {name: b',"subject":%b}' % msgspec.json.encode(name) for name in set(about)}
    records = ServedRecords(stances.forecast, labels, version, stale).encoded_users()
    for user, own in groupby(zip(stances.forecast.users, about, records, strict=True), itemgetter(0)):
        yield user, {name: record[:-1] + endings[name] for _, name, record in own}
