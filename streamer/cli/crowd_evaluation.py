"""The crowd's part of the outputs of `slant evaluate`."""

from collections.abc import Iterator
from typing import Any

from slant_core.evaluation.crowd import Comparison, CrowdEvaluation
from slant_core.evaluation.measures import ADAPTIVE, Measure
from slant_core.forecasting.result import CROWD_WINDOW

from ..parsing.durations import format_durations

HEADER = ("method", "loss", "difference [95%]")
TOO_SHORT = "The crowd is not judged: the messages span too few windows; see --crowd-window."


def label_of(horizon: float) -> str:
    return format_durations(horizon) if horizon else "0s"


def crowd_document(crowd: CrowdEvaluation) -> dict[str, Any]:
    def part(comparison: Comparison) -> dict[str, Any]:
        methods = {name: loss._asdict() for name, loss in comparison.losses.items()}
        return {"best_baseline": comparison.best_baseline, "coverage": comparison.coverage, "methods": methods}

    horizons = {
        label_of(each.horizon): {"volume": part(each.volume), "mood": part(each.mood)} for each in crowd.results
    }
    return {"window": crowd.window, "horizons": horizons, "users": part(crowd.users)}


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


def crowd_verdict(crowd: CrowdEvaluation) -> str:
    parts = []
    for measure in ("volume", "mood"):
        comparisons = {label_of(each.horizon): getattr(each, measure) for each in crowd.results}
        parts += [
            f"{measure} at {label}, {outcome(each.losses, each.best_baseline)}" for label, each in comparisons.items()
        ]
    return f"Crowd: {'; '.join(parts)}; users' counts, {outcome(crowd.users.losses, crowd.users.best_baseline)}."


def outcome(losses: dict[str, Measure], rival: str) -> str:
    ours = losses[ADAPTIVE]
    if abs(ours.difference) < 1e-12:
        return f"{ADAPTIVE} ties with {rival}"
    share = abs(ours.difference) / max(losses[rival].value, ours.value)
    doubt = " (within noise)" if ours.low <= 0 <= ours.high else ""
    winner, loser = (ADAPTIVE, rival) if ours.difference < 0 else (f"a baseline wins: {rival}", ADAPTIVE)
    return f"{winner} beats {loser} by {share:.1%}{doubt}"


def measure_cells(measure: Measure, style: str, is_reference: bool) -> list[str]:
    gap = f"{measure.difference:+{style}} [{measure.low:+{style}}, {measure.high:+{style}}]"
    return [f"{measure.value:{style}}", "" if is_reference else gap]


def _table(title: str, comparison: Comparison) -> tuple[str, list[list[str]]]:
    best = comparison.best_baseline
    band = "" if comparison.coverage is None else f" The 90% band holds {comparison.coverage:.1%}."
    rows = [[name, *measure_cells(loss, ".4g", name == best)] for name, loss in comparison.losses.items()]
    return f"{title} Differences are from {best}.{band}", rows
