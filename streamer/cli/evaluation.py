"""The outputs of `slant evaluate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from slant_core import Evaluation
from slant_core.evaluation.protocol import ADAPTIVE, HorizonResult, Measure

from ..files.writing import write_table
from ..parsing.values import format_time
from .output import print_table

HEADER = ("method", "MSE", "difference [95%]", "failures", "difference [95%]")


def as_document(evaluation: Evaluation, labels: Sequence[str]) -> dict[str, Any]:
    return {
        "model": evaluation.model.version,
        "held_out": len(evaluation.held_out),
        "held_out_from": float(evaluation.held_out.time[0]),
        "horizons": {
            label: {
                "best_baseline": result.best_baseline,
                "coverage": result.coverage,
                "methods": {
                    name: {"mse": result.mse[name]._asdict(), "failure_rate": result.failure_rate[name]._asdict()}
                    for name in result.mse
                },
            }
            for label, result in zip(labels, evaluation.results, strict=True)
        },
        "verdict": verdict(evaluation, labels),
    }


def print_evaluation(evaluation: Evaluation, labels: Sequence[str]) -> None:
    print(introduction(evaluation))
    for label, result in zip(labels, evaluation.results, strict=True):
        print(f"\n{caption(label, result)}\n")
        print_table(HEADER, table_rows(result))
    print(f"\n{verdict(evaluation, labels)}")


def introduction(evaluation: Evaluation) -> str:
    held_out = evaluation.held_out
    return (
        f"Fitted on {evaluation.model.info['messages']:,} messages; "
        f"predicted the {len(held_out):,} from {format_time(held_out.time[0])} on."
    )


def caption(label: str, result: HorizonResult) -> str:
    return (
        f"Horizon {label}. Differences are from the best baseline, {result.best_baseline}. "
        f"The 90% band holds {result.coverage:.1%}."
    )


def table_rows(result: HorizonResult) -> list[list[str]]:
    def cells(name: str, measure: Measure, style: str) -> list[str]:
        gap = f"{measure.difference:+{style}} [{measure.low:+{style}}, {measure.high:+{style}}]"
        return [f"{measure.value:{style}}", "" if name == result.best_baseline else gap]

    return [
        [name, *cells(name, mse, ".5f"), *cells(name, result.failure_rate[name], ".1%")]
        for name, mse in result.mse.items()
    ]


def verdict(evaluation: Evaluation, labels: Sequence[str]) -> str:
    parts = []
    for label, result in zip(labels, evaluation.results, strict=True):
        ours = result.mse[ADAPTIVE]
        rival = result.best_baseline
        share = abs(ours.difference) / max(result.mse[rival].value, ours.value, 1e-300)
        doubt = " (within noise)" if ours.low <= 0 <= ours.high else ""
        winner, loser = (ADAPTIVE, rival) if ours.difference < 0 else (f"a baseline wins: {rival}", ADAPTIVE)
        outcome = f"{winner} beats {loser} by {share:.1%}{doubt}"
        parts.append(f"at {label} {f'{ADAPTIVE} ties with {rival}' if abs(ours.difference) < 1e-12 else outcome}")
    return f"Verdict: {'; '.join(parts)}."


def write_predictions(evaluation: Evaluation, labels: Sequence[str], path: Path) -> None:
    held_out = evaluation.held_out
    outlooks = [result.outlook for result in evaluation.results]
    columns = {
        "user": pa.array(held_out.users, pa.string()).take(np.tile(held_out.author, len(labels))),
        "time": np.tile(held_out.time, len(labels)),
        "sentiment": np.tile(held_out.sentiment, len(labels)),
        "horizon": np.repeat(labels, len(held_out)),
        "prediction": np.concatenate([outlook.mean for outlook in outlooks]),
        "low": np.concatenate([outlook.low for outlook in outlooks]),
        "high": np.concatenate([outlook.high for outlook in outlooks]),
    }
    write_table(columns, path)
