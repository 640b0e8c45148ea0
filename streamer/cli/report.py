"""The evaluation as one HTML page with its plots inside."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from slant_core import Evaluation
from slant_core.evaluation.baselines import BASELINES
from slant_core.evaluation.crowd import CrowdEvaluation
from slant_core.evaluation.measures import ADAPTIVE
from slant_core.evaluation.rivals import RIVALS

from . import crowd_evaluation as crowds
from .evaluation import HEADER, caption, introduction, odds, table_rows, verdict
from .html import bullets, image, table, write_page

_PERIODS = 30
_WINDOWS_SHOWN = 336


def write_report(evaluation: Evaluation, labels: Sequence[str], path: Path) -> None:
    parts = [
        f"<p>{escape(introduction(evaluation))}</p><h2>Verdict</h2>",
        bullets(verdict(evaluation)),
        image(_plot_errors(evaluation, labels), "Error against horizon"),
        image(_plot_means(evaluation, labels), "Observed and forecast mean sentiment over time"),
    ]
    for label, result in zip(labels, evaluation.results, strict=True):
        parts += [table(caption(label, result), HEADER, table_rows(result)), f"<p>{escape(odds(result))}</p>"]
    if crowd := evaluation.crowd:
        parts.append(f"<p>{escape(crowds.crowd_introduction(crowd))}</p>")
        parts.append(image(_plot_crowd(crowd), "Observed and forecast volume and mood, with their bands"))
        parts += [table(title, crowds.HEADER, rows) for title, rows in crowds.crowd_tables(crowd)]
    write_page("Evaluation", parts, path)


def _plot_errors(evaluation: Evaluation, labels: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    order = np.argsort([r.horizon for r in evaluation.results])
    ticks = [labels[i] for i in order]
    results = [evaluation.results[i] for i in order]
    panels = figure.subplots(1, 2)
    for panel, measure, title in zip(panels, ("mse", "failure_rate"), ("MSE", "Wrong polarity"), strict=True):
        for name in results[0].mse:
            style: dict[str, Any] = {"color": "black", "linewidth": 2.5, "zorder": 3} if name == ADAPTIVE else {}
            values = [getattr(result, measure)[name].value for result in results]
            panel.plot(
                ticks, values, "^:" if name in BASELINES else "s--" if name in RIVALS else "o-", label=name, **style
            )
        panel.set(title=title, xlabel="horizon")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _plot_means(evaluation: Evaluation, labels: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    times = evaluation.held_out.time
    _, period = np.unique(np.searchsorted(times, times) * _PERIODS // len(times), return_inverse=True)

    def means(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(period, values) / np.bincount(period))

    panel = figure.subplots()
    moments = (means(times) * 1000).astype("datetime64[ms]")
    panel.plot(moments, means(evaluation.held_out.sentiment), "k.-", label="observed")
    for label, result in zip(labels, evaluation.results, strict=True):
        panel.plot(moments, means(result.predictions[ADAPTIVE]), label=f"forecast {label} before")
    panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    panel.set(title="Mean sentiment of the held-out messages", xlabel="UTC")
    panel.legend()
    return figure


def _plot_crowd(crowd: CrowdEvaluation) -> Figure:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    result = crowd.results[0]
    shown = slice(-_WINDOWS_SHOWN, None)
    moments = (result.starts[shown] * 1000).astype("datetime64[ms]")
    panels = figure.subplots(2, sharex=True)
    for panel, name, observed in zip(panels, ("volume", "mood"), (result.volumes, result.moods), strict=True):
        expected, low, high = (getattr(result.forecast, name + part)[shown] for part in ("", "_low", "_high"))
        panel.fill_between(moments, low, high, alpha=0.25, linewidth=0, label="90% band")
        panel.plot(moments, expected, label="forecast at the window's start")
        panel.plot(moments, observed[shown], "k.", markersize=3, label="observed")
        panel.set(title=f"The crowd's {name} in the last {len(moments)} windows")
        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
