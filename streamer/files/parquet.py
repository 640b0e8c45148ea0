"""Parquet files, with a column for each field of a struct."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from slant_core.errors import InputError

from ..messages.documents import Document
from .arrow_sources import arrow_source
from .columns import flattened
from .headers import Row
from .parquet_size import check_size

_FAULTS = (pa.ArrowException, OSError, ValueError, OverflowError, KeyError)


class Parquet:
    def __init__(self, path: Path, content: bytes) -> None:
        self._path = path
        source = arrow_source(content)
        try:
            check_size(path, source)
            self._table = flattened(pyarrow.parquet.ParquetFile(source).read())
            self.header: list[str] = self._table.column_names
        except InputError:
            raise
        except _FAULTS as error:
            raise self._damaged(error) from None

    def arrays(self, places: Sequence[int]) -> list[Any]:
        columns = [self._table.column(place) for place in places]
        try:
            for column in columns:
                column.validate(full=True)  # reading does not check text for UTF-8
        except _FAULTS as error:
            raise self._damaged(error) from None
        return columns

    def rows(self, places: Sequence[int]) -> Iterator[Row]:
        try:
            columns = [_as_list(self._table.column(place)) for place in places]
        except _FAULTS as error:
            raise self._damaged(error) from None
        for number, values in enumerate(zip(*columns, strict=True), 1):
            yield Row(f"row {number}", values)

    def head(self, count: int) -> list[Document]:
        columns = {}
        for name, column in zip(self.header, self._table.slice(0, count).columns, strict=True):
            with suppress(*_FAULTS):  # it may be a column that nobody wants
                columns[name] = _as_list(column)
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._path} is a damaged Parquet file: {error}")


def _as_list(column: Any) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us"), safe=False)  # Python's datetime ends at microseconds
    return list(column.to_pylist())
