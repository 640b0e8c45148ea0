"""CSV and its relatives: any usual delimiter, a title above the header, or a bare list with comments."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from slant_core.errors import InputError

from ..messages.documents import Document
from .arrow_sources import arrow_source
from .formulas import unescape, unescape_cell
from .headers import Column, Row
from .layout import COMMENTS, csv_reader, find_layout, is_comment
from .limits import MAX_COLUMNS, MAX_LINE_BYTES, too_many_columns

# Then words may follow a closing quote, which the csv module forgives only if it is not strict.
_QUOTES_PAIR_UP = re.compile(rb'(?:[^"]++|"(?:[^"]++|"")*+"(?![^,;\t| \n]))*+')


class Delimited:
    unit = "line"

    def __init__(self, path: Path, content: bytes, columns: Sequence[Column], header: Sequence[str] | None) -> None:
        if not content or content.isspace():
            raise InputError(f"{path} is empty")
        self._path = path
        self._content = content
        layout = find_layout(path, content, columns, header)
        self.header = layout.header
        self.guessed = layout.guessed
        self._skipped = layout.skipped
        self._delimiter = layout.delimiter
        self._bare = layout.bare

    def arrays(self, places: Sequence[int]) -> list[Any] | None:
        names = [str(place) for place in range(len(self.header))]
        wanted = [names[place] for place in places]
        body = self._body()
        if self._bare and re.search(rb"(?m)^[^\S\n]*+[#%]", body):
            return None
        start = len(self._content) - len(body)
        if self._delimiter == " " and self._content.find(b"\t", start) >= 0:  # which divides cells too
            return None
        quoted = self._content.find(b'"', start) >= 0
        if quoted and not _is_well_quoted(body, self._delimiter):
            return None
        try:
            table = pyarrow.csv.read_csv(
                arrow_source(body),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=quoted),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
            )
        except pa.ArrowException:
            return None
        columns = [pyarrow.compute.utf8_trim_whitespace(table[name]) for name in wanted]
        has_header_again = pyarrow.compute.index(columns[0], self.header[places[0]]).as_py() >= 0
        return None if has_header_again else [unescape(column) for column in columns]

    def rows(self, places: Sequence[int]) -> Iterator[Row]:
        width = len(self.header)
        for place, cells in self._cells(strict=not _QUOTES_PAIR_UP.fullmatch(self._body())):
            if len(cells) > max(places) and not any(cells[width:]):
                yield Row(place, [unescape_cell(cells[column]) or None for column in places])
            elif not _is_remark(cells):
                yield Row(place, InputError(f"it has {len(cells)} fields, and the header {width}"))

    def head(self, count: int) -> list[Document]:
        documents: list[Document] = []
        with suppress(InputError):  # reading the rows will say so
            for _, cells in islice(self._cells(strict=False), count):
                documents.append({name: cell for name, cell in zip(self.header, cells, strict=False) if cell})
        return documents

    def _cells(self, strict: bool) -> Iterator[tuple[str, list[str]]]:
        """Each row that is neither blank nor the header again."""
        source = io.BytesIO(self._content)
        source.seek(len(self._content) - len(self._body()))
        unchecked: int | None = None  # where this row begins, until it is long enough to be past a limit

        def decoded(line: bytes) -> str:
            nonlocal unchecked
            if unchecked is not None and source.tell() - unchecked >= MAX_COLUMNS:
                self._check_limits(unchecked, place)
                unchecked = None
            return line.decode()

        lines = (decoded(line) for line in source)
        if self._delimiter == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        if self._bare:
            lines = ("\n" if line.lstrip().startswith(COMMENTS) else line for line in lines)
        reader = csv_reader(lines, self._delimiter, strict)
        while True:
            place = f"{self.unit} {self._skipped + reader.line_num + 1}"
            unchecked = source.tell()
            try:
                cells = [cell.strip() for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                # Where the row ends is unknown, so no later row can be trusted either.
                raise InputError(f"{self._path}, {place}: the quotes do not pair up ({error})") from None
            if any(cells) and cells != self.header:
                yield place, cells

    def _check_limits(self, start: int, place: str) -> None:
        """Of the row that begins here, before the csv module builds all its cells."""
        marks = b" \t" if self._delimiter == " " else self._delimiter.encode()
        cell = rb' *+(?:"(?:[^"]++|"")*+"?)?+[^%b\n]*+' % marks
        row = re.compile(rb"%b(?:[%b]%b){0,%d}+([%b])?" % (cell, marks, cell, MAX_COLUMNS - 1, marks))
        found = row.match(self._content, start, start + MAX_LINE_BYTES + 1)
        assert found
        if found[1]:
            raise too_many_columns(f"{self._path}, {place},")
        if found.end() - start > MAX_LINE_BYTES:
            raise InputError(
                f"{self._path}, {place}: the quotes do not pair up, "
                f"or the row is longer than the limit of {MAX_LINE_BYTES:,} bytes"
            )

    def _body(self) -> memoryview:
        source = io.BytesIO(self._content)
        return memoryview(self._content)[sum(map(len, islice(source, self._skipped))) :]


def _is_well_quoted(body: memoryview, delimiter: str) -> bool:
    """Whether quotes only enclose whole fields. A stray one would swallow rows without a word from Arrow."""
    codes = np.frombuffer(body, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # Before each opening quote and after each closing one, a field must end, or another quote double it.
    beside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    beside = beside[(beside >= 0) & (beside < len(codes))]
    return len(quotes) % 2 == 0 and bool(np.isin(codes[beside], list(f'{delimiter}\n"'.encode())).all())


def _is_remark(cells: Sequence[str]) -> bool:
    """Below a header, "#tag,17" is a faulty row by the user #tag, and not a comment."""
    return is_comment(cells) and (len(cells) == 1 or cells[0][1:2] in ("", " "))
