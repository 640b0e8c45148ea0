"""Recognising the wanted columns among a file's, whatever their case and punctuation."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from slant_core.errors import InputError

from ..parsing.values import shown


class Column(NamedTuple):
    """A wanted column: its names, best first, and the flag that can name another."""

    names: Sequence[str]
    flag: str | None = None


class Row(NamedTuple):
    place: str
    values: Sequence[Any] | InputError


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def find_column(header: Sequence[str], column: Column) -> list[int]:
    plain = [_plain(name) for name in header]
    for wanted in map(_plain, column.names):
        if wanted in plain:
            return [place for place, name in enumerate(plain) if name == wanted]
    return []


def column_places(path: Path, header: Sequence[str], columns: Sequence[Column]) -> list[int]:
    places = []
    for column in columns:
        if len(found := find_column(header, column)) > 1:
            raise InputError(f"{path} has {len(found)} columns named {shown(header[found[0]])}; rename one")
        if not found:
            advice = f"; name it with {column.flag}" if column.flag else ""
            raise InputError(f"{path} has no {column.names[0]} column among {shown(list(header))}{advice}")
        places.append(found[0])
    return places
