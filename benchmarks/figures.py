"""Repeats that take turns, and their figures as the tables of docs/performance.md."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any


def in_turns(repeats: int, works: Mapping[Any, Callable[[], Any]]) -> dict[Any, list[Any]]:
    """Each work's results. The order is reversed every other repeat, so a machine that drifts favours none."""
    results = {name: [] for name in works}
    for repeat in range(repeats):
        for name in reversed(works) if repeat % 2 else works:
            results[name].append(works[name]())
    return results


def ratios(numerators: Iterable[float], denominators: Iterable[float]) -> list[float]:
    """Of each repeat, whose two figures were taken at about the same time."""
    return [above / below for above, below in zip(numerators, denominators, strict=True)]


def spread(values: Sequence[float], style: str = ".2f", unit: str = "") -> str:
    """The median and the range."""
    median = f"{statistics.median(values):{style}}{unit}"
    if len(values) == 1:
        return f"{median} (once)"
    dash = " to " if min(values) < 0 else "–"
    return f"{median} ({min(values):{style}}{dash}{max(values):{style}})"


def at_most(target: float, values: Sequence[float], unit: str = "") -> str:
    return _verdict(f"{target:g}{unit}", [value <= target for value in values])


def at_least(target: float, values: Sequence[float], unit: str = "") -> str:
    return _verdict(f"{target:g}{unit}", [value >= target for value in values])


def _verdict(target: str, met: Sequence[bool]) -> str:
    if all(met):
        return target
    return f"{target}, **missed**" + (f" in {met.count(False)} of {len(met)}" if any(met) else "")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text: Sequence[int] = (0,)) -> None:
    """Columns are aligned to the right, except those numbered in `text`."""
    print(f"\n| {' | '.join(header)} |")
    print("|" + "".join("---|" if column in text else "--:|" for column in range(len(header))))
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")
    print()
