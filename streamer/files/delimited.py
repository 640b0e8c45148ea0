"""CSV and its relatives: any usual delimiter, a title above the header, or a bare list with comments."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from slant_core.errors import InputError

from ..parsing.values import shown
from .formulas import unescape, unescape_cell
from .headers import Column, Row, column_places, find_column

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50
_COMMENTS = ("#", "%")
# A stray quote in a text column would swallow the following rows without a word from Arrow.
_WELL_QUOTED = re.compile(rb'(?:[^"]++|"(?:[^"]++|"")*+"(?![^,;\t| \n]))*+')


class Delimited:
    def __init__(self, path: Path, content: bytes, columns: Sequence[Column], header: Sequence[str] | None) -> None:
        self._path = path
        self._content = content
        lines = list(islice(io.BytesIO(content), _HEADER_WITHIN))
        known, self._skipped, self._delimiter, self._header = _best_header(lines, columns)
        # A first line with only some of the names is a faulty header, not data.
        partial = 0 < known < len(columns) and self._skipped == 1 and self._delimiter != " "
        self._bare = header is not None and not partial and (known < len(columns) or _is_comment(self._header))
        if not content or content.isspace():
            raise InputError(f"{path} is empty")
        # A comment such as "# followee follower" does name the columns.
        named = self._header[1:] if known == len(columns) == len(self._header) - 1 else self._header
        self.guessed = self._bare and not known == len(columns) == len(named)
        if header and self._bare:
            self._assume(header if self.guessed else named)
        elif known == 0:
            self._refuse(lines, columns)
        self._places = column_places(path, self._header, columns)

    def arrays(self) -> list[Any] | None:
        names = [str(place) for place in range(len(self._header))]
        wanted = [names[place] for place in self._places]
        body = self._body()
        if self._bare and re.search(rb"(?m)^\s*[#%]", body):
            return None
        quoted = self._content.count(b'"') if b'"' in self._content else 0  # looking is far faster than counting
        if quoted % 2 or (quoted and len(names) > len(wanted) and not _WELL_QUOTED.fullmatch(body)):
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=quoted > 0),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
            )
        except pa.ArrowException:
            return None
        return [unescape(pyarrow.compute.utf8_trim_whitespace(table[name])) for name in wanted]

    def rows(self) -> Iterator[Row]:
        csv.field_size_limit(2**31 - 1)
        lines = (line.decode() for line in io.BytesIO(self._body()))
        if self._delimiter == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        if self._bare:
            lines = ("\n" if line.lstrip().startswith(_COMMENTS) else line for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        header = [cell.strip() for cell in self._header]
        while True:
            place = f"line {self._skipped + reader.line_num + 1}"
            try:
                cells = [cell.strip() for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                # Where the row ends is unknown, so no later row can be trusted either.
                raise InputError(f"{self._path}, {place}: the quotes do not pair up ({error})") from None
            if len(cells) <= max(self._places) or any(cells[len(header) :]):
                if any(cells) and not _is_remark(cells):
                    yield Row(place, InputError(f"it has {len(cells)} fields, and the header {len(header)}"))
            elif any(cells) and cells != header:
                yield Row(place, [unescape_cell(cells[column]) or None for column in self._places])

    def _body(self) -> memoryview:
        source = io.BytesIO(self._content)
        return memoryview(self._content)[sum(map(len, islice(source, self._skipped))) :]

    def _assume(self, header: Sequence[str]) -> None:
        self._header = list(header)
        self._skipped = 0
        for line in io.BytesIO(self._content):
            if line.strip() and not line.lstrip().decode().startswith(_COMMENTS):
                fitting = (mark for mark in _DELIMITERS if len(_split(line, mark)) == len(header))
                self._delimiter = next(fitting, ",")
                return
            self._skipped += 1

    def _refuse(self, lines: Sequence[bytes], columns: Sequence[Column]) -> None:
        names = ",".join(column.names[0] for column in columns)
        flags = ", ".join(column.flag for column in columns if column.flag)
        advice = f"; name its columns with {flags} or, if it has no header, with --columns" if flags else ""
        raise InputError(f"{self._path} has no header like {names}: it begins {shown(lines[0].decode())}{advice}")


def _best_header(lines: Sequence[bytes], columns: Sequence[Column]) -> tuple[int, int, str, list[str]]:
    """The count of recognised columns, the line, the delimiter and the cells of the likeliest header."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    best_rank = (0, False, False)
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            known = sum(bool(find_column(cells, column)) for column in columns)
            # A title or a comment may mention the columns too; a real header beats it.
            rank = (known, not _is_comment(cells), delimiter != " ")
            if known and rank > best_rank and (known == len(columns) or not _is_comment(cells)):
                best = (known, number, delimiter, cells)
                best_rank = rank
    return best


def _split(line: bytes, delimiter: str) -> list[str]:
    text = line.decode()[: csv.field_size_limit()].rstrip("\n")
    return next(
        csv.reader([text.strip() if delimiter == " " else text], delimiter=delimiter, skipinitialspace=True),
        [],
    )


def _is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(_COMMENTS)


def _is_remark(cells: Sequence[str]) -> bool:
    """Below a header, "#tag,17" is a faulty row by the user #tag, and not a comment."""
    return _is_comment(cells) and (len(cells) == 1 or cells[0][1:2] in ("", " "))
