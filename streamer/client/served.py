"""From a forecast's arrays to the records that are served and printed."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat, starmap
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
import orjson

from slant_core.forecasting.analytic import Forecast

from ..schema import PRIOR, Outlook, Summary, UserForecast

if TYPE_CHECKING:
    from slant_core import SampledForecast

_USERS_AT_ONCE = 250  # their objects stay in the processor's cache


class ServedRecords:
    """The records of a forecast whose first horizon is zero, followed by one for each label."""

    def __init__(self, forecast: Forecast, labels: Sequence[str], version: str, stale: bool = False) -> None:
        self._forecast = forecast
        self._labels = labels
        self._version = version
        self._flags = (stale, forecast.diverged_at is not None)
        self._values = [getattr(forecast, name) for name in Outlook.__struct_fields__]

    def users(self) -> Iterator[UserForecast]:
        forecast = self._forecast
        labels = self._labels
        for first in range(0, len(forecast.users), _USERS_AT_ONCE):
            part = slice(first, first + _USERS_AT_ONCE)
            now, *later = zip(*(values[:, part].tolist() for values in self._values), strict=True)
            versions = [PRIOR if prior else self._version for prior in forecast.is_prior[part].tolist()]
            ahead = zip(*(map(Outlook, *columns) for columns in later), strict=True) if later else repeat(())
            outlooks = (dict(zip(labels, each, strict=True)) for each in ahead)
            as_of = repeat(forecast.time)
            flags = map(repeat, self._flags)
            yield from map(UserForecast, forecast.users[part], as_of, versions, *now, outlooks, *flags)

    def encoded_users(self) -> Iterator[bytes]:
        """The JSON of `users`, in less time: whole blocks of numbers are formatted at once, and put into a template."""
        forecast = self._forecast
        template = self._template()
        versions = [msgspec.json.encode(version) for version in (self._version, PRIOR)]
        for first in range(0, len(forecast.users), _USERS_AT_ONCE):
            part = slice(first, first + _USERS_AT_ONCE)
            block = np.stack([values[:, part].T for values in self._values], axis=2, dtype=np.float64)
            numbers = iter(orjson.dumps(block.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b","))
            users = map(msgspec.json.encode, forecast.users[part])
            models = map(versions.__getitem__, forecast.is_prior[part].tolist())
            yield from map(template.__mod__, zip(users, models, *[numbers] * block[0].size, strict=True))

    def _template(self) -> bytes:
        """A record with a gap for the user, the model and each number."""
        gap: Any = msgspec.Raw(b"\0")
        gaps = [gap] * len(self._values)
        outlooks = dict.fromkeys(self._labels, Outlook(*gaps))
        fields: tuple[Any, ...] = (gap, self._forecast.time, gap, *gaps, outlooks, *self._flags)
        return msgspec.json.encode(UserForecast(*fields)).replace(b"%", b"%%").replace(b"\0", b"%b")

    def summary(self) -> Summary:
        users = len(self._forecast.users)
        time = self._forecast.time
        now, *later = zip(*((values.sum(axis=1) / max(users, 1)).tolist() for values in self._values), strict=True)
        outlooks = dict(zip(self._labels, starmap(Outlook, later), strict=True))
        fields: tuple[Any, ...] = (users, time, self._version, *now, outlooks, *self._flags)
        return Summary(*fields)


def with_sampling_details(records: Iterable[UserForecast], sampled: "SampledForecast") -> Iterator[dict[str, Any]]:
    """The records, with the standard errors and the quantiles of the opinion at each horizon."""
    levels = [f"{level:g}" for level in sampled.levels]
    for column, record in enumerate(map(msgspec.to_builtins, records)):
        for row, outlook in enumerate(record["forecasts"].values(), 1):
            outlook["opinion_standard_error"] = float(sampled.opinion_error[row, column])
            outlook["intensity_standard_error"] = float(sampled.intensity_error[row, column])
            outlook["opinion_quantiles"] = dict(zip(levels, sampled.quantiles[:, row, column].tolist(), strict=True))
        yield record | {"runs": sampled.runs}
