"""The outputs of `slant evaluate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from slant_core import Evaluation
from slant_core.evaluation.protocol import HorizonResult
from slant_core.evaluation.verdict import findings

from ..files.writing import write_table
from ..parsing.values import format_time
from . import crowd_evaluation as crowds
from .crowd_evaluation import measure_cells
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
                "odds": {
                    "failure_rate": result.odds_failure_rate,
                    "brier": result.brier,
                    "constant_brier": result.constant_brier,
                },
                "methods": {
                    name: {"mse": result.mse[name]._asdict(), "failure_rate": result.failure_rate[name]._asdict()}
                    for name in result.mse
                },
            }
            for label, result in zip(labels, evaluation.results, strict=True)
        },
        "refits_activated": evaluation.activated,
        "crowd": evaluation.crowd and crowds.crowd_document(evaluation.crowd),
        "subjects": {each.name: crowds.subject_document(each, labels) for each in evaluation.subjects},
        "findings": [finding._asdict() for finding in findings(evaluation)],
        "verdict": _as_text(evaluation),
    }


def print_evaluation(evaluation: Evaluation, labels: Sequence[str]) -> None:
    print(introduction(evaluation))
    for label, result in zip(labels, evaluation.results, strict=True):
        print(f"\n{caption(label, result)}\n")
        print_table(HEADER, table_rows(result))
        print(f"\n{odds(result)}")
    print(f"\n{crowds.crowd_introduction(evaluation.crowd) if evaluation.crowd else crowds.TOO_SHORT}")
    for title, rows in crowds.crowd_tables(evaluation.crowd) if evaluation.crowd else ():
        print(f"\n{title}\n")
        print_table(crowds.HEADER, rows)
    print(f"\n{_as_text(evaluation)}")


def introduction(evaluation: Evaluation) -> str:
    held_out = evaluation.held_out
    return (
        f"Fitted on {evaluation.model.info['messages']:,} messages; "
        f"predicted the {len(held_out):,} from {format_time(held_out.time[0])} on."
        + (f" Refits that passed their review: {evaluation.activated}." if evaluation.activated else "")
    )


def caption(label: str, result: HorizonResult) -> str:
    return (
        f"Horizon {label}. Differences are from the best baseline, {result.best_baseline}. "
        f"The 90% band holds {result.coverage:.1%}."
    )


def odds(result: HorizonResult) -> str:
    return (
        f"Those failures go by the sign of the mean. By p_positive, {result.odds_failure_rate:.1%} fail; "
        f"its Brier score is {result.brier:.4f}, and a constant's {result.constant_brier:.4f}."
    )


def table_rows(result: HorizonResult) -> list[list[str]]:
    rows = []
    for name, mse in result.mse.items():
        is_best = name == result.best_baseline
        rows.append(
            [name, *measure_cells(mse, ".5f", is_best), *measure_cells(result.failure_rate[name], ".1%", is_best)]
        )
    return rows


def verdict(evaluation: Evaluation) -> list[str]:
    return [finding.sentence for finding in findings(evaluation)]


def _as_text(evaluation: Evaluation) -> str:
    return "\n- ".join(["Verdict:", *verdict(evaluation)])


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
    if held_out.subjects is not None:
        columns["subject"] = pa.array([",".join(each) for each in held_out.subjects.lists()] * len(labels), pa.string())
    write_table(columns, path)
