"""Results on standard output, progress on standard error."""

import heapq
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import msgspec

from ..parsing.durations import format_durations
from ..parsing.values import format_time, printable
from ..schema import CrowdOutlook, Outlook, SubjectSummary, Summary, UserForecast

if TYPE_CHECKING:
    from slant_core.numerics.arrays import Progress

_USERS_SHOWN = 10


def print_json_lines(records: Iterable[object]) -> None:
    _print_utf8(_printable_json(msgspec.json.encode(record)) for record in records)


def print_json(record: object) -> None:
    _print_utf8([msgspec.json.format(_printable_json(msgspec.json.encode(record)))])


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_from: int | None = None) -> None:
    """Plain aligned text that no terminal's width cuts short. Columns 1 to `text_from` hold numbers."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        numbers = range(1, text_from or len(line))
        print("  ".join(gaps[i] + cell if i in numbers else cell + gaps[i] for i, cell in enumerate(line)).rstrip())


def print_forecasts(forecasts: Iterable[UserForecast], summary: Summary) -> None:
    def row(name: str, record: UserForecast | Summary) -> list[str]:
        outlooks: list[Outlook | UserForecast | Summary] = [record, *record.forecasts.values()]
        band = f"{outlooks[-1].low:+.2f} to {outlooks[-1].high:+.2f}"
        return [name, *(f"{each.opinion:+.4f}" for each in outlooks), band, f"{record.intensity * 86400:.2f}"]

    busiest = heapq.nlargest(_USERS_SHOWN, forecasts, key=lambda record: record.intensity)
    print(f"Opinions as of {format_time(summary.as_of)}, by model {summary.model}:\n")
    print_table(
        ["user", "now", *(f"in {label}" for label in summary.forecasts), "90% band then", "messages/day"],
        [row(f"mean of {summary.users:,}", summary), *(row(record.user, record) for record in busiest)],
    )
    if summary.users > len(busiest):
        print(f"\nThese are the {len(busiest)} most active users; --json prints everyone.")
    if summary.crowd:
        print(f"\nThe crowd, in a window of {format_durations(summary.crowd.window)} that starts:\n")
        crowds = {"now": summary.crowd} | {f"in {label}": each.crowd for label, each in summary.forecasts.items()}
        rows = [[label, *crowd_cells(crowd)] for label, crowd in crowds.items() if crowd]
        print_table(["", "messages", "90% band", "mood", "90% band"], rows)


def print_busiest_subjects(summaries: Sequence[SubjectSummary]) -> None:
    busiest = heapq.nlargest(_USERS_SHOWN, summaries, key=lambda each: each.crowd.volume)
    print(f"\nThe busiest of {len(summaries):,} subjects, in the window that starts now:\n")
    rows = [[each.subject, *crowd_cells(each.crowd), f"{each.offset:+.3f}"] for each in busiest]
    print_table(["subject", "messages", "90% band", "mood", "90% band", "offset"], rows)


def crowd_cells(crowd: CrowdOutlook) -> list[str]:
    volume_band = f"{crowd.volume_low:,.0f} to {crowd.volume_high:,.0f}"
    return [
        f"{crowd.volume:,.1f}",
        volume_band,
        f"{crowd.mood:+.3f}",
        f"{crowd.mood_low:+.3f} to {crowd.mood_high:+.3f}",
    ]


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar on a terminal; elsewhere, a line every few seconds while the work lasts."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    last_line = time.monotonic()
    with progress.Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)

        def show(stage: str, done: float) -> None:
            nonlocal last_line
            bar.update(task, description=stage, completed=done)
            if not console.is_terminal and time.monotonic() - last_line > 5:
                print(f"{stage}: {done:.0%}", file=sys.stderr)
                last_line = time.monotonic()

        yield show


def _print_utf8(lines: Iterable[bytes]) -> None:
    """JSON is UTF-8 in every locale."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(line + b"\n" for line in lines)
    sys.stdout.flush()


def _printable_json(line: bytes) -> bytes:
    """JSON escapes only the first 32 control characters by itself."""
    if (text := line.decode()).isprintable():
        return line
    return "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in text).encode()
