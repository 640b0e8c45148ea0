"""A program that turns a workbook's sheets into CSV, under a cap on memory.

calamine fills the rectangle between a sheet's farthest cells, and aborts its process if that is too large.
It gives a formula's stored result, and evaluates nothing.

Arguments: the cap in bytes, and perhaps a sheet's name. In: the workbook. Out: a JSON object of CSV by name.
"""

import csv
import io
import sys
from contextlib import suppress
from datetime import date

import msgspec
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

DAMAGED = 3  # the exit code; the cause is on standard error
MOST_SECONDS = 600


def main(most_bytes: str, wanted: str | None = None) -> None:
    _limit(int(most_bytes))
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        names = [wanted] if wanted in workbook.sheet_names else visible
        sys.stdout.buffer.write(
            msgspec.json.encode({name: _as_csv(workbook.get_sheet_by_name(name)) for name in names})
        )
    except (MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        print(error, file=sys.stderr)
        sys.exit(DAMAGED)


def _limit(most_bytes: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: MOST_SECONDS, resource.RLIMIT_AS: most_bytes}
    for kind, limit in limits.items():
        with suppress(ValueError, OSError):  # a lower one is in force, or the system has none
            resource.setrlimit(kind, (limit, limit))


def _as_csv(sheet: CalamineSheet) -> str:
    """A line for each row, so that line numbers are row numbers."""
    text = io.StringIO()
    if sheet.start is not None:
        csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in sheet.iter_rows())
    return text.getvalue()


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell.isoformat() if isinstance(cell, date) else str(cell).replace("\r", " ").replace("\n", " ")


if __name__ == "__main__":
    main(*sys.argv[1:])
