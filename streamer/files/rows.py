"""Reading row by row, with bad rows counted by their reason."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from slant_core.errors import InputError

from ..messages.tally import Rejects, Tally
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
    bad = Tally()
    for place, values in rows:
        try:
            if isinstance(values, InputError):
                raise values
            good.append(parse(values))
        except InputError as error:
            bad.add(place, str(error))
    settle_bad_rows(path, bad, skip_bad, any_good=bool(good))
    return good


def settle_bad_rows(path: Path, bad: Tally, skip_bad: bool | None, any_good: bool) -> None:
    """Stop for them or warn of them, with a line for each kind."""
    kinds = bad.kinds
    lines = [_report(path, rejects) for rejects in kinds[:_LISTED]]
    if others := sum(rejects.count for rejects in kinds[_LISTED:]):
        lines.append(f"{others:,} more rows, for other reasons")
    if lines and not skip_bad:
        advice = ["Mend such rows, or pass --skip-bad-rows."] if any_good and skip_bad is not None else []
        raise InputError("\n".join(lines + advice))
    for line in lines:
        log.warning("skipped %s", line)


def _report(path: Path, rejects: Rejects) -> str:
    alike = f" ({rejects.count:,} such rows: {rejects.where})" if rejects.count > 1 else ""
    return f"{path}, {rejects.places[0]}: {rejects.reason}{alike}"


def plain_number(value: Any) -> Any:
    """Undo a spreadsheet's decimal comma, digit grouping and minus sign; leave all else as it is."""
    if not isinstance(value, str):
        return value
    text = value.translate({0x2212: "-", 0xA0: " ", 0x202F: " "})
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
