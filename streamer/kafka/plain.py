"""The fast path: values that are flat JSON with numbers for time and sentiment, a batch at a time."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from slant_core.errors import InputError
from slant_core.numerics.arrays import Floats

from ..config.messages import MessageSettings
from ..messages.documents import MAX_DEPTH, MAX_MESSAGE_BYTES, surely_shallow
from ..messages.rules import field_paths
from ..messages.subjects import MAX_SUBJECTS, parse_subjects
from ..parsing.values import (
    MAX_ID_BYTES,
    MAX_SUBJECT_BYTES,
    MAX_USER_BYTES,
    SECONDS_BELOW,
    UNITS_PER_SECOND,
    sized_like_dates,
    to_seconds,
)

_WHOLE = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_SUBJECT = Annotated[str, msgspec.Meta(max_length=MAX_SUBJECT_BYTES // 4)] | _WHOLE
# The parts of a message that this path can read. Text this short is within the limit on bytes in any script.
_TYPES = {
    "user": Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_USER_BYTES // 4)] | _WHOLE,
    "time": float,
    "sentiment": float,
    "id": Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_BYTES // 4)] | _WHOLE,
    "subject": _SUBJECT | Annotated[tuple[_SUBJECT, ...], msgspec.Meta(max_length=MAX_SUBJECTS)] | None,
}
_FLAT_NAME = re.compile(r'(?!@key$)[^."\\\x00-\x1f]+')
_PER_SECOND = np.array(list(UNITS_PER_SECOND.values()), np.float64)
_UNIT_LIMITS = SECONDS_BELOW * _PER_SECOND


class Columns(NamedTuple):
    """A row for each value. One that the full rules must judge has NaN for its time or its sentiment."""

    users: list[str]
    times: Floats
    sentiments: Floats
    ids: list[Any] | None
    subjects: list[Any] | None


class _Unusual:
    """Stands in for a value that is not plain."""

    user = ""
    time = math.nan
    sentiment = math.nan
    id = ""
    subject = None


class PlainReader:
    def __init__(self, settings: MessageSettings) -> None:
        self._settings = settings
        paths = field_paths(settings)
        flat = all(map(_FLAT_NAME.fullmatch, paths.values())) and len(set(paths.values())) == len(paths)
        self._applies = flat and paths.keys() <= _TYPES.keys() and not settings.labels and not settings.only
        if self._applies:
            fields: dict[str, Any] = {part: (part, _TYPES[part]) for part in paths}
            if not settings.time_field:
                fields["time"] += (math.nan,)  # the record's timestamp will stand in
            if settings.subject_field:
                fields["subject"] += (None,)
            plain = msgspec.defstruct("Plain", fields.values(), rename=paths, kw_only=True, gc=False)
            self._decode = msgspec.json.Decoder(plain).decode

    def read(self, values: list[Any], stamps: Floats) -> Columns:
        messages = self._decode_all(values) if self._applies else [_Unusual] * len(values)
        times = np.fromiter([message.time for message in messages], np.float64, len(messages))
        sentiments = np.fromiter([message.sentiment for message in messages], np.float64, len(messages))
        subjects = _all_subjects(messages) if self._settings.subject_field else None
        if subjects and None in subjects:
            sentiments[[each is None for each in subjects]] = np.nan
        return Columns(
            users=[str(message.user) for message in messages],
            times=np.where(np.isnan(times), stamps, self._seconds(times)),
            sentiments=sentiments,
            ids=[str(message.id) for message in messages] if self._settings.id_field else None,
            subjects=subjects,
        )

    def _decode_all(self, values: list[Any]) -> list[Any]:
        """Short ASCII values, which most batches consist of, need no look one by one."""
        with suppress(TypeError, msgspec.MsgspecError):
            if max(map(len, values), default=0) <= 2 * MAX_DEPTH and b"".join(values).isascii():
                return list(map(self._decode, values))
        return list(map(self._decode_one, values))

    def _decode_one(self, value: bytes | None) -> Any:
        try:
            if value and (len(value) <= 2 * MAX_DEPTH or (len(value) <= MAX_MESSAGE_BYTES and surely_shallow(value))):
                # Fields that are skipped are not checked for UTF-8 unless the whole is decoded first.
                return self._decode(value if value.isascii() else value.decode())
        except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError):
            pass
        return _Unusual

    def _seconds(self, times: Floats) -> Floats:
        """NaN for those that the full rules must judge."""
        unit = self._settings.time_unit
        if unit == "date":
            return np.full_like(times, np.nan)
        size = np.abs(times)
        times = np.where(size < _UNIT_LIMITS[-1], times, np.nan)
        if unit is None:
            times[sized_like_dates(times)] = np.nan
        if unit is None or unit == "mixed":
            return times / _PER_SECOND[np.searchsorted(_UNIT_LIMITS[:-1], size, "right")]
        return np.asarray(to_seconds(times, unit))


def _all_subjects(messages: list[Any]) -> list[Sequence[str] | None]:
    """Text is one subject as it stands, unless it is empty or may hold a list."""
    values = [message.subject for message in messages]
    with suppress(TypeError):  # most batches have only such text, and need no look one by one
        joined = "\0".join(["", *values, ""])
        if "\0\0" not in joined and "\0[" not in joined:
            return list(zip(values))
    return [(value,) if type(value) is str and value and value[0] != "[" else _subjects(value) for value in values]


@lru_cache(maxsize=2**15)
def _subjects(value: object) -> Sequence[str] | None:
    """None for a value that the full rules will reject."""
    with suppress(InputError):
        return parse_subjects(value)
    return None
