"""Message files: user, time, sentiment."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from slant_core import InputError, Messages
from slant_core.numerics.arrays import Floats

from ..config.messages import FileSettings
from ..messages.rules import Message, parse_message
from ..parsing.dates import evident_date_order
from ..parsing.values import is_number, to_seconds, unit_by_size
from .columns import IrregularError, messages_from_arrow, moments, numbers
from .headers import Column, Row
from .rows import parse_rows, plain_number
from .tables import open_table
from .writing import write_table

log = logging.getLogger(__name__)

_USER = ("user", "user_id", "user.id_str", "author", "author_id", "username", "screen_name", "account", "uid")
_TIME = ("time", "timestamp", "created_at", "created_utc", "created", "datetime", "posted_at", "date", "ts")
_SENTIMENT = ("sentiment", "sentiment_score", "score", "polarity", "compound", "rating", "vote", "label")


def read_messages(path: Path, settings: FileSettings) -> Messages:
    columns = [
        Column([given] if given else usual, f"--{name}-field")
        for name, given, usual in (
            ("user", settings.user_field, _USER),
            ("time", settings.time_field, _TIME),
            ("sentiment", settings.sentiment_field, _SENTIMENT),
        )
    ]
    table = open_table(path, columns, settings.encoding, settings.columns)
    messages = None
    if not settings.labels and (arrays := table.arrays()):
        with suppress(IrregularError):
            messages = _from_arrays(path, arrays, settings)
    if messages is None:
        messages = _from_rows(path, list(table.rows()), settings)
    if not len(messages):
        raise InputError(f"{path} holds no messages")
    return messages


def write_messages(messages: Messages, path: Path) -> None:
    users = pa.array(messages.users, pa.string()).take(messages.author)
    write_table({"user": users, "time": messages.time, "sentiment": messages.sentiment}, path)


def _from_arrays(path: Path, arrays: Sequence[Any], settings: FileSettings) -> Messages:
    user, stamps, sentiment = arrays
    try:
        raw = numbers(stamps)
    except IrregularError:
        times = moments(stamps)
    else:
        if np.abs(raw).max(initial=0) >= 1e20 or (unit := _unit(path, raw, settings)) == "mixed":
            raise IrregularError
        times = to_seconds(raw, unit)
    scores = numbers(sentiment)
    low, high = settings.sentiment_range
    if (times > time.time() + settings.max_ahead).any() or ((scores < low) | (scores > high)).any():
        raise IrregularError
    return messages_from_arrow(user, times, scores)


def _from_rows(path: Path, rows: Sequence[Row], settings: FileSettings) -> Messages:
    stamps = [plain_number(values[1]) for _, values in rows if not isinstance(values, InputError)]
    numeric = np.array([float(stamp) for stamp in stamps if is_number(stamp)])
    unit = _unit(path, numeric[np.abs(numeric) < 1e20], settings)
    now = time.time()
    orders = set(map(evident_date_order, stamps)) - {None}
    order = settings.date_order or (orders.pop() if len(orders) == 1 else None)
    settled = replace(
        settings, user_field=None, time_field=None, sentiment_field=None, time_unit=unit, date_order=order
    )

    def parse(values: Sequence[Any]) -> Message:
        user, stamp, sentiment = values
        document = {"user": user, "time": plain_number(stamp), "sentiment": plain_number(sentiment)}
        return parse_message(document, settled, None, now)

    parsed = parse_rows(path, rows, parse, settings.skip_bad_rows)
    return Messages.of(*([message[field] for message in parsed] for field in range(3)))


def _unit(path: Path, times: Floats, settings: FileSettings) -> str:
    """The unit of a file's numeric times."""
    if settings.time_unit or not len(times):
        return settings.time_unit or "s"
    least = np.abs(times).min()
    most = np.abs(times).max()
    if unit_by_size(least) != unit_by_size(most):
        raise InputError(
            f"{path} has times from {least:.0f} to {most:.0f}, whose sizes suggest different units; "
            "set --time-unit to one unit, or to mixed"
        )
    if least > 19_000_100 and most < 21_000_000 and _are_compact_dates(times):
        raise InputError(
            f"{path} has times such as {most:.0f}, which may be dates or seconds; "
            "write dates as YYYY-MM-DD, or set --time-unit s"
        )
    if least > 36_526 and most < 51_136:  # the years 2000 to 2039, as a spreadsheet counts days
        log.warning("the times in %s are read as seconds; if they are a spreadsheet's days, save them as dates", path)
    return unit_by_size(most)


def _are_compact_dates(times: Floats) -> bool:
    month = times // 100 % 100
    day = times % 100
    return bool(((times % 1 == 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all())
