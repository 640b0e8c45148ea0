"""From a forecast's arrays to the records that are served and printed."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from slant_core.arrays import Floats
from slant_core.forecasting import Forecast

from .schema import PRIOR, Outlook, Summary, UserForecast

if TYPE_CHECKING:
    from slant_core import SampledForecast

_USERS_AT_ONCE = 10_000


class Records:
    """The records of a forecast whose first horizon is zero, followed by one for each label."""

    def __init__(self, forecast: Forecast, labels: Sequence[str], version: str, stale: bool = False) -> None:
        self._forecast, self._labels, self._version = forecast, labels, version
        self._flags = (stale, forecast.diverged_at is not None)

    def users(self) -> Iterator[UserForecast]:
        forecast, labels, (stale, diverged) = self._forecast, self._labels, self._flags
        for first in range(0, len(forecast.users), _USERS_AT_ONCE):
            part = slice(first, first + _USERS_AT_ONCE)
            opinions, intensities = forecast.opinion[:, part].tolist(), forecast.intensity[:, part].tolist()
            ahead = [map(Outlook, *row) for row in zip(opinions[1:], intensities[1:], strict=True)]
            versions = [PRIOR if prior else self._version for prior in forecast.is_prior[part].tolist()]
            rows = zip(forecast.users[part], versions, opinions[0], intensities[0], *ahead, strict=True)
            for user, version, opinion, intensity, *outlooks in rows:
                outlook = dict(zip(labels, outlooks, strict=True))
                yield UserForecast(user, forecast.time, version, opinion, intensity, outlook, stale, diverged)

    def summary(self) -> Summary:
        forecast = self._forecast
        now, *ahead = map(Outlook, _means(forecast.opinion), _means(forecast.intensity))
        outlook = dict(zip(self._labels, ahead, strict=True))
        return Summary(
            len(forecast.users),
            forecast.time,
            self._version,
            now.opinion,
            now.intensity,
            outlook,
            *self._flags,
        )


def with_sampling_details(records: Iterable[UserForecast], sampled: "SampledForecast") -> Iterator[dict[str, Any]]:
    """The records, with the standard errors and the quantiles of the opinion at each horizon."""
    levels = [f"{level:g}" for level in sampled.levels]
    for column, record in enumerate(map(msgspec.to_builtins, records)):
        for row, outlook in enumerate(record["forecasts"].values(), 1):
            outlook["opinion_standard_error"] = float(sampled.opinion_error[row, column])
            outlook["intensity_standard_error"] = float(sampled.intensity_error[row, column])
            outlook["opinion_quantiles"] = dict(zip(levels, sampled.quantiles[:, row, column].tolist(), strict=True))
        yield record | {"runs": sampled.runs}


def _means(values: Floats) -> list[float]:
    means: list[float] = (np.sum(values, axis=1) / max(values.shape[1], 1)).tolist()
    return means
