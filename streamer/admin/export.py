"""Every published record as a table, with a row for each user and horizon."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from slant_core.errors import InputError
from slant_core.numerics.arrays import Progress

from ..client.lookups import Client
from ..files.writing import SUFFIXES, format_of, write_tables
from ..parsing.durations import parse_duration
from ..schema import Outlook, UserForecast
from ..store.decoding import decode_json
from ..store.namespace import Namespace

_NUMBERS = Outlook.__struct_fields__
_SCHEMA = pa.schema([("user", pa.string()), *((name, pa.float64()) for name in ("as_of", "horizon", *_NUMBERS))])
_USERS_AT_ONCE = 20_000
_USERS_IN_CACHE = 1000  # so few that their objects stay in the processor's
_KEYS_PER_SCAN = 2000


def export(namespace: Namespace, subject: str | None, path: Path, progress: Progress) -> int:
    """Returns the number of users. With a subject, they are those who have posted on it."""
    if format_of(path) not in ("", *SUFFIXES):
        raise InputError(f"cannot write {path}: its name must end in {', '.join(SUFFIXES)}, and may then have .gz")
    client = Client(namespace.redis, namespace.name)
    name = None if subject is None else client.subject(subject).subject
    expected = max(client.status().users, 1)
    exported = 0

    def tables() -> Iterator[Any]:
        nonlocal exported
        for number, page in enumerate(_read_ahead(_pages(namespace, name)), 1):
            exported += len(page)
            progress("Exporting", min(number * _USERS_AT_ONCE / expected, 1))
            parts = (page[first : first + _USERS_IN_CACHE] for first in range(0, len(page), _USERS_IN_CACHE))
            yield pa.concat_tables(map(_table, parts)) if page else _SCHEMA.empty_table()

    write_tables(_SCHEMA, tables(), path)
    return exported


def _pages(namespace: Namespace, subject: str | None) -> Iterator[list[bytes]]:
    pattern = namespace.keys.forecast("*") if subject is None else namespace.keys.stances("*")
    keys = _once_each(namespace.redis.scan_iter(pattern, _KEYS_PER_SCAN))
    while page := list(islice(keys, _USERS_AT_ONCE)):
        found = namespace.get_many(page) if subject is None else namespace.get_field_of_many(page, subject)
        yield list(filter(None, found))


def _read_ahead(pages: Iterator[list[bytes]]) -> Iterator[list[bytes]]:
    """Redis finds the next page while this one is written."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, pages, None)
        while (page := coming.result()) is not None:
            coming = reader.submit(next, pages, None)
            yield page


def _once_each(keys: Iterator[Any]) -> Iterator[Any]:
    """A scan can give a key twice."""
    seen = set()
    for key in keys:
        if key not in seen:
            seen.add(key)
            yield key


def _table(contents: Sequence[bytes]) -> Any:
    records = [decode_json(content, UserForecast, "a published record") for content in contents]
    outlooks: list[Outlook | UserForecast] = []
    horizons: list[float] = []
    rows_each = []
    for record in records:
        seconds, labels = _distinct_horizons(tuple(record.forecasts))
        outlooks += [record, *map(record.forecasts.__getitem__, labels)]
        horizons += seconds
        rows_each.append(len(seconds))
    owners = np.repeat(np.arange(len(records)), rows_each)
    users = pa.array([record.user for record in records], pa.string()).take(owners)
    as_of = np.array([record.as_of for record in records])[owners]
    values = np.array(list(chain.from_iterable(map(attrgetter(*_NUMBERS), outlooks))), np.float64)
    numbers = [pa.array(column, mask=np.isnan(column)) for column in values.reshape(-1, len(_NUMBERS)).T]
    return pa.table([users, as_of, horizons, *numbers], schema=_SCHEMA)


@cache
def _distinct_horizons(labels: tuple[str, ...]) -> tuple[list[float], list[str]]:
    """Their seconds, with the present first, and the labels of all but that. 1h and 60m are one horizon."""
    later = sorted({seconds: label for label in labels if (seconds := parse_duration(label))}.items())
    return [0.0, *(seconds for seconds, _ in later)], [label for _, label in later]
