"""Reading row by row, with every bad row reported by its line."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from slant_core.errors import InputError

from .headers import Row

log = logging.getLogger(__name__)
Parsed = TypeVar("Parsed")

_LISTED = 10
_GROUPED = re.compile(r"[0-9]{1,3}([,.' ])[0-9]{3}(\1[0-9]{3})+([.,][0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+([eE][+-]?[0-9]+)?")


def parse_rows(
    path: Path, rows: Iterable[Row], parse: Callable[[Sequence[Any]], Parsed], skip_bad: bool | None
) -> list[Parsed]:
    """`skip_bad` is None where rows cannot be skipped."""
    good = []
    bad = []
    for place, values in rows:
        try:
            if isinstance(values, InputError):
                raise values
            good.append(parse(values))
        except InputError as error:
            bad.append(f"{path}, {place}: {error}")
    if bad and not skip_bad:
        more = [f"... and {len(bad) - _LISTED:,} more"] if len(bad) > _LISTED else []
        advice = ["Mend such rows, or pass --skip-bad-rows."] if good and skip_bad is not None else []
        raise InputError("\n".join(bad[:_LISTED] + more + advice))
    for report in bad:
        log.warning("skipped %s", report)
    return good


def plain_number(value: Any) -> Any:
    """Undo a spreadsheet's decimal comma, digit grouping and minus sign; leave all else as it is."""
    if not isinstance(value, str):
        return value
    text = value.translate({0x2212: "-", 0xA0: " ", 0x202F: " "})
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
