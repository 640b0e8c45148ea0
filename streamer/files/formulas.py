"""Keeping user ids text in a spreadsheet: one that would start a formula is written after an apostrophe."""

import re
from typing import Any

import pyarrow.compute as pc

_FORMULA = r"'*([=+@\t\r]|-.*[^0-9])"


def escape(column: Any) -> Any:
    return pc.replace_substring_regex(column, f"(?s)^({_FORMULA})", r"'\1", max_replacements=1)


def unescape(column: Any) -> Any:
    if not pc.any(pc.starts_with(column, "'")).as_py():
        return column
    return pc.replace_substring_regex(column, f"(?s)^'({_FORMULA})", r"\1", max_replacements=1)


def unescape_cell(cell: str) -> str:
    return cell[1:] if re.match(f"(?s)'{_FORMULA}", cell) else cell
