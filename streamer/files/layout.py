"""Finding the header and the delimiter of a delimited file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from slant_core.errors import InputError

from ..parsing.values import shown
from .headers import Column, count_known
from .limits import MAX_COLUMNS, too_many_columns

COMMENTS = ("#", "%")
_MARKS = ",;\t|"
_DELIMITERS = _MARKS + " "
_HEADER_WITHIN = 50
_HEAD_BYTES = 2**20  # the header is sought in no more, since each line is split in several ways
_MARKDOWN_RULE = re.compile(r"[ |:]*+-[-|: ]*+")


class TextLayout(NamedTuple):
    header: list[str]
    delimiter: str
    skipped: int  # the lines above the first row
    bare: bool = False  # it has no header line, and may hold comments
    guessed: bool = False  # nothing in it names the columns


def find_layout(path: Path, content: bytes, columns: Sequence[Column], assumed: Sequence[str] | None) -> TextLayout:
    """`assumed` names the columns, should the file have no header."""
    lines = [_text(line) for line in islice(io.BytesIO(content[:_HEAD_BYTES]), _HEADER_WITHIN)]
    likely = [line for line in _regular_lines(lines, len(columns)) if _could_be_header(line.header)]
    best = _best_header(lines, columns, likely[0].skipped if likely else len(lines))
    known = count_known(best.header, columns)
    if known < len(columns):
        _refuse_wide_lines(path, lines)
    if len(content) > _HEAD_BYTES and best.skipped > content.count(b"\n", 0, _HEAD_BYTES):
        raise InputError(f"{path} has a header that does not end within the limit of {_HEAD_BYTES:,} bytes")
    # A first line with only some of the names is a faulty header, not data.
    is_faulty = 0 < known < len(columns) and best.skipped == 1 and best.delimiter != " "
    if assumed and not is_faulty and (known < len(columns) or is_comment(best.header)):
        # A comment such as "# followee follower" does name the columns.
        named = best.header[1:] if known == len(columns) == len(best.header) - 1 else best.header
        is_named = known == len(columns) == len(named)
        return _bare(content, named if is_named else assumed, guessed=not is_named)
    if known < len(columns) and not assumed:
        best = max(likely, key=lambda line: count_known(line.header, columns), default=best)
    if not best.header:
        raise InputError(_no_header(path, lines, columns))
    below = lines[best.skipped : best.skipped + 1]
    if best.delimiter == "|" and any(map(_MARKDOWN_RULE.fullmatch, below)):
        return best._replace(skipped=best.skipped + 1)
    return best


def csv_reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    csv.field_size_limit(2**31 - 1)  # the limit on a line takes its place
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(COMMENTS)


def _best_header(lines: Sequence[str], columns: Sequence[Column], rows_below: int) -> TextLayout:
    """The line that names the most columns; without any, a layout with no header."""
    best = TextLayout([], ",", 0)
    best_rank = (0, False, False)
    for number, line in enumerate(lines, 1):
        # Among rows that a mark divides, spaces only divide the words of a post.
        for delimiter in _MARKS if number > rows_below else _DELIMITERS:
            cells = _split(line, delimiter)
            known = count_known(cells, columns)
            # A title or a comment may mention the columns too; a real header beats it.
            rank = (known, not is_comment(cells), delimiter != " ")
            if known and rank > best_rank and (known == len(columns) or not is_comment(cells)):
                best = TextLayout(cells, delimiter, number)
                best_rank = rank
    return best


def _regular_lines(lines: Sequence[str], least_width: int) -> Iterator[TextLayout]:
    """The lines that have the commonest delimiter and width, each as if it were the header."""
    layouts = [TextLayout(_split(line, mark), mark, number) for number, line in enumerate(lines, 1) for mark in _MARKS]
    layouts = [line for line in layouts if len(line.header) >= least_width and not is_comment(line.header)]
    shapes = Counter((line.delimiter, len(line.header)) for line in layouts)
    for shape, count in shapes.most_common(1):
        if count > 1:
            yield from (line for line in layouts if (line.delimiter, len(line.header)) == shape)


def _could_be_header(cells: Sequence[str]) -> bool:
    """A row has a number or a date in it, and a title is mostly empty cells."""
    has_value = any(re.match(r"[-+.]?\d", cell) for cell in cells)
    return not has_value and 2 * sum(map(bool, cells)) > len(cells)


def _bare(content: bytes, header: Sequence[str], guessed: bool) -> TextLayout:
    skipped = 0
    delimiter = ","
    for line in map(_text, io.BytesIO(content)):
        if line.strip() and not line.lstrip().startswith(COMMENTS):
            delimiter = next((mark for mark in _DELIMITERS if len(_split(line, mark)) == len(header)), ",")
            break
        skipped += 1
    return TextLayout(list(header), delimiter, skipped, bare=True, guessed=guessed)


def _no_header(path: Path, lines: Sequence[str], columns: Sequence[Column]) -> str:
    names = ",".join(column.names[0] for column in columns)
    flags = ", ".join(column.flag for column in columns if column.flag)
    advice = f"; name its columns with {flags} or, if it has no header, with --columns" if flags else ""
    return f"{path} has no header like {names}: it begins {shown(next(filter(None, lines), ''))}{advice}"


def _text(line: bytes) -> str:
    return line[:_HEAD_BYTES].decode(errors="ignore").rstrip("\n")  # it may be cut inside a character


def _refuse_wide_lines(path: Path, lines: Sequence[str]) -> None:
    for number, line in enumerate(lines, 1):
        if any(_is_wide(line, mark) for mark in _MARKS):
            raise too_many_columns(f"{path}, line {number},")


def _split(line: str, delimiter: str) -> list[str]:
    """Nothing, if there are too many cells for a header."""
    return [] if _is_wide(line, delimiter) else [cell.strip() for cell in _cells(line, delimiter)]


def _is_wide(line: str, delimiter: str) -> bool:
    if line.count(delimiter) < MAX_COLUMNS:
        return False
    is_plain = '"' not in line and delimiter != " "
    return is_plain or len(_cells(line, delimiter)) > MAX_COLUMNS


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv_reader([line.strip() if delimiter == " " else line], delimiter), [])
