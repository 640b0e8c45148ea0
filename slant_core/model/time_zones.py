"""Local time, in whole hours: only the changes of the clocks matter to a cycle."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ..errors import InputError
from ..history.past import HOUR
from ..numerics.arrays import Floats

_HOURS_AT_ONCE = 4096
_LAST_HOUR = 2_000_000  # in the year 2198; times beyond it or before 1970 are misdated

_known = lru_cache(1)(available_timezones)


def checked_time_zone(name: str) -> str:
    if name not in _known():
        raise InputError(f"{name!r} is no known time zone; give a name such as Europe/Paris or America/New_York")
    return name


def utc_offsets(zone: str, times: Floats | float) -> Floats:
    """In seconds."""
    hours = np.clip(np.floor_divide(times, HOUR), 0, _LAST_HOUR).astype(np.int64)
    pages, places = np.divmod(hours, _HOURS_AT_ONCE)
    offsets = np.empty(hours.shape)
    for page in np.unique(pages).tolist():
        np.copyto(offsets, _offsets_by_hour(zone, page)[places], where=pages == page)
    return offsets


@lru_cache(64)
def _offsets_by_hour(zone: str, page: int) -> Floats:
    hours = range(page * _HOURS_AT_ONCE, (page + 1) * _HOURS_AT_ONCE)
    offsets = (datetime.fromtimestamp(hour * HOUR, ZoneInfo(zone)).utcoffset() for hour in hours)
    return np.array([offset.total_seconds() // HOUR * HOUR if offset else 0.0 for offset in offsets])
