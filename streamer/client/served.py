"""From a forecast's arrays to the records that are served and printed."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
import orjson
from msgspec.structs import replace

from slant_core.forecasting.result import NUMBERS, Forecast
from slant_core.model.crowd import Crowd
from slant_core.numerics.arrays import Floats

from ..schema import PRIOR, CrowdOutlook, Outlook, Summary, SummaryOutlook, UserForecast

if TYPE_CHECKING:
    from slant_core import SampledForecast

_USERS_AT_ONCE = 250  # their objects stay in the processor's cache
_END = b"\0"  # JSON never has it
_GAP: Any = msgspec.Raw(_END)


class ServedRecords:
    """The records of a forecast whose first horizon is zero, followed by one for each label."""

    def __init__(self, forecast: Forecast, labels: Sequence[str], version: str, stale: bool = False) -> None:
        self._forecast = forecast
        self._labels = labels
        self._version = version
        self._stale = stale
        self._values = [getattr(forecast, name) for name in NUMBERS]

    def users(self) -> Iterator[UserForecast]:
        for names, versions, block in self._blocks():
            for name, version, numbers in zip(names, versions, block.tolist(), strict=True):
                yield UserForecast(user=name, **self._fields(version, [Outlook(*row) for row in numbers]))

    def encoded_users(self) -> Iterator[bytes]:
        """The JSON of `users`, in less time.

        A whole block of numbers is formatted at once. Its commas are then the gaps for all the text between them, so
        that no number becomes an object of its own.
        """
        (opening, after_user, after_model, *between, closing), order = self._template()
        rests = {version: after_user + msgspec.json.encode(version) + after_model for version in (self._version, PRIOR)}
        opening = closing + _END + opening
        for names, versions, block in self._blocks():
            flat = block.reshape(len(block), -1).take(order, axis=1).ravel()
            gaps = b"%b" + orjson.dumps(flat, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b",", b"%b") + b"%b"
            texts = [b"", *between] * len(names)
            users = map(msgspec.json.encode, names)
            texts[:: len(order)] = [opening + user + rests[each] for user, each in zip(users, versions, strict=True)]
            yield from (gaps % (*texts, closing)).split(_END)[1:]

    def summary(self) -> Summary:
        forecast = self._forecast
        users = len(forecast.users)
        means = np.column_stack([values.sum(axis=1) for values in self._values]) / max(users, 1)
        crowds = crowd_outlooks(forecast.crowd) if forecast.crowd else [None] * len(means)
        outlooks = [
            replace(SummaryOutlook(*row), crowd=crowd) for row, crowd in zip(means.tolist(), crowds, strict=True)
        ]
        return Summary(users=users, crowd=crowds[0], **self._fields(self._version, outlooks))

    def _blocks(self) -> Iterator[tuple[Sequence[str], list[str], Floats]]:
        """Some users at a time: their ids, their models, and their values by user, horizon and number."""
        forecast = self._forecast
        for first in range(0, len(forecast.users), _USERS_AT_ONCE):
            part = slice(first, first + _USERS_AT_ONCE)
            versions = [PRIOR if prior else self._version for prior in forecast.is_prior[part].tolist()]
            block = np.stack([values[:, part].T for values in self._values], axis=2, dtype=np.float64)
            yield forecast.users[part], versions, block

    def _fields(self, version: str, outlooks: Sequence[Outlook]) -> dict[str, Any]:
        """What a user's record and the summary share."""
        now, *later = outlooks
        return {name: getattr(now, name) for name in NUMBERS} | {
            "as_of": self._forecast.time,
            "model": version,
            "forecasts": dict(zip(self._labels, later, strict=True)),
            "stale": self._stale,
            "diverged": self._forecast.diverged_at is not None,
        }

    def _template(self) -> tuple[list[bytes], list[int]]:
        """A record's text around the user, the model and each number; and the order of a user's numbers in it."""
        outlooks = [Outlook(*[_GAP] * len(NUMBERS))] * len(self._forecast.horizons)
        record = msgspec.json.encode(UserForecast(user=_GAP, **self._fields(_GAP, outlooks)))
        order = list(range(len(outlooks) * len(NUMBERS)))
        order.append(order.pop(NUMBERS.index("p_negative")))  # the present one comes last
        return record.split(_END), order


def crowd_outlooks(crowd: Crowd) -> list[CrowdOutlook]:
    columns = (getattr(crowd, name).tolist() for name in CrowdOutlook.__struct_fields__[1:])
    return [CrowdOutlook(crowd.window, *row) for row in zip(*columns, strict=True)]


def with_sampling_details(records: Iterable[UserForecast], sampled: "SampledForecast") -> Iterator[dict[str, Any]]:
    """The records, with the standard errors and the quantiles of the opinion at each horizon."""
    levels = [f"{level:g}" for level in sampled.levels]
    for column, record in enumerate(map(msgspec.to_builtins, records)):
        for row, outlook in enumerate(record["forecasts"].values(), 1):
            outlook["opinion_standard_error"] = float(sampled.opinion_error[row, column])
            outlook["intensity_standard_error"] = float(sampled.intensity_error[row, column])
            outlook["opinion_quantiles"] = dict(zip(levels, sampled.quantiles[:, row, column].tolist(), strict=True))
        yield record | {"runs": sampled.runs}
