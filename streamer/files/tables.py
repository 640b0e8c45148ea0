"""Opening a file as a table, whichever format its content has."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .content import JSON, PARQUET, WORKBOOKS, read_bytes
from .delimited import Delimited
from .headers import Column, Row, Table, column_places
from .json_tables import json_table
from .parquet import Parquet
from .text import as_utf8, unfenced
from .workbooks import open_sheet


class Selection(NamedTuple):
    """Some columns of a table."""

    table: Table
    places: list[int]

    def arrays(self) -> list[Any] | None:
        return self.table.arrays(self.places)

    def rows(self) -> Iterator[Row]:
        return self.table.rows(self.places)


def open_table(
    path: Path, columns: Sequence[Column], encoding: str | None, header: Sequence[str] | None = None
) -> Selection:
    table = load_table(path, columns, encoding, header)
    return Selection(table, column_places(path, table.header, columns))


def load_table(
    path: Path, columns: Sequence[Column], encoding: str | None, header: Sequence[str] | None, sheet: str | None = None
) -> Table:
    """`columns` help to find the header; `header` names the columns of a file that has none of its own."""
    content = read_bytes(path)
    if content.startswith(PARQUET):
        return Parquet(path, content)
    if content.startswith(WORKBOOKS):
        return open_sheet(path, content, columns, header, sheet)
    content = unfenced(as_utf8(content, path, encoding), path)
    if JSON.match(content):
        return json_table(path, content, columns)
    return Delimited(path, content, columns, header)
