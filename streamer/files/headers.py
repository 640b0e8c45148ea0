"""Recognising the wanted columns among a file's, whatever their case and punctuation."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from slant_core.errors import InputError

from ..messages.documents import Document
from ..messages.names import plain_name
from ..parsing.values import listed, shown
from .limits import MAX_NAME_LENGTH


class Column(NamedTuple):
    """A wanted column: its names, best first, and the flag that can name another."""

    names: Sequence[str]
    flag: str | None = None


class Row(NamedTuple):
    place: str
    values: Sequence[Any] | InputError


class Table(Protocol):
    """A file's columns, each picked by its place in the header."""

    header: list[str]

    def arrays(self, places: Sequence[int]) -> list[Any] | None:
        """Fast, and gives up on anything irregular."""

    def rows(self, places: Sequence[int]) -> Iterator[Row]:
        """Slow, and knows the line of everything."""

    def head(self, count: int) -> list[Document]:
        """The first rows that can be read at all, by column name."""


def find_column(header: Sequence[str], column: Column) -> list[int]:
    """Where the best of its names stands. Among several that differ in spelling alone, the exact one wins."""
    plain = [plain_name(name) if len(name) <= MAX_NAME_LENGTH else name for name in header]
    for name in column.names:
        if (wanted := plain_name(name)) in plain:
            places = [place for place, found in enumerate(plain) if found == wanted]
            return [place for place in places if header[place] == name] or places
    return []


def count_known(header: Sequence[str], columns: Sequence[Column]) -> int:
    return sum(bool(find_column(header, column)) for column in columns)


def column_place(path: Path, header: Sequence[str], column: Column) -> int | None:
    if len(found := find_column(header, column)) > 1:
        raise InputError(f"{path} has {len(found)} columns named {shown(header[found[0]])}; rename one")
    return found[0] if found else None


def column_places(path: Path, header: Sequence[str], columns: Sequence[Column]) -> list[int]:
    places = []
    for column in columns:
        if (place := column_place(path, header, column)) is None:
            raise InputError(f"{path} has no {column.names[0]} column among {listed(header)}")
        places.append(place)
    return places
