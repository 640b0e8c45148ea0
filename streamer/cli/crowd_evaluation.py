"""The crowd's part of the outputs of `slant evaluate`."""

from collections.abc import Iterator, Sequence
from typing import Any

from slant_core.evaluation.crowd import CrowdEvaluation, CrowdResult
from slant_core.evaluation.measures import Comparison, Measure
from slant_core.evaluation.subjects import SubjectEvaluation
from slant_core.forecasting.result import CROWD_WINDOW

from ..parsing.durations import format_durations

HEADER = ("method", "loss", "difference [95%]")
TOO_SHORT = "The crowd is not judged: the messages span too few windows; see --crowd-window."


def label_of(horizon: float) -> str:
    return format_durations(horizon) if horizon else "0s"


def crowd_document(crowd: CrowdEvaluation) -> dict[str, Any]:
    return {"window": crowd.window, "horizons": _by_horizon(crowd.results), "users": _document(crowd.users)}


def subject_document(subject: SubjectEvaluation, labels: Sequence[str]) -> dict[str, Any]:
    stances = dict(zip(labels, map(_document, subject.stances), strict=True))
    return {"stances": stances, "crowd": _by_horizon(subject.crowd)}


def crowd_introduction(crowd: CrowdEvaluation) -> str:
    horizons = ", ".join(label_of(each.horizon) for each in crowd.results)
    why = "" if crowd.window == CROWD_WINDOW else ", not 1h, to suit the messages or --crowd-window"
    return (
        f"The crowd, in windows of {format_durations(crowd.window)}{why}; "
        f"{len(crowd.results[0].starts):,} of them, each forecast {horizons} before its start."
    )


def crowd_tables(crowd: CrowdEvaluation) -> Iterator[tuple[str, list[list[str]]]]:
    """Each with its caption."""
    for result in crowd.results:
        yield _table(f"Volume at {label_of(result.horizon)}: mean absolute error.", result.volume)
    for result in crowd.results:
        yield _table(f"Mood at {label_of(result.horizon)}: squared error, weighted by messages.", result.mood)
    yield _table("Known users' counts in the next window: Poisson deviance; baselines tuned in hindsight.", crowd.users)


def measure_cells(measure: Measure, style: str, is_reference: bool) -> list[str]:
    gap = f"{measure.difference:+{style}} [{measure.low:+{style}}, {measure.high:+{style}}]"
    return [f"{measure.value:{style}}", "" if is_reference else gap]


def _by_horizon(results: Sequence[CrowdResult]) -> dict[str, Any]:
    return {
        label_of(each.horizon): {"volume": _document(each.volume), "mood": _document(each.mood)} for each in results
    }


def _document(comparison: Comparison) -> dict[str, Any]:
    methods = {name: loss._asdict() for name, loss in comparison.losses.items()}
    return {"best_baseline": comparison.best_baseline, "coverage": comparison.coverage, "methods": methods}


def _table(title: str, comparison: Comparison) -> tuple[str, list[list[str]]]:
    best = comparison.best_baseline
    band = "" if comparison.coverage is None else f" The 90% band holds {comparison.coverage:.1%}."
    rows = [[name, *measure_cells(loss, ".4g", name == best)] for name, loss in comparison.losses.items()]
    return f"{title} Differences are from {best}.{band}", rows
