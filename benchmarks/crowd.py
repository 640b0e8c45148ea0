"""The crowd on the real data sets, fitted on their first 70%, beside the baselines and statsforecast's MSTL.

python -m benchmarks.crowd [--origins N] [--parts whole,tickers]
"""

import json
import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from slant_core import Messages, State, evaluate, fit
from slant_core.evaluation.crowd import Comparison, CrowdResult, crowd_result
from slant_core.evaluation.crowd_baselines import AVERAGE, SEASONAL, Series
from slant_core.evaluation.review import authors_only
from slant_core.features.replay import Replay
from slant_core.features.subjects import WITHIN_A_SUBJECT
from slant_core.forecasting.crowd import subject_crowd_rule
from slant_core.model.seasonality import just_before
from tests.support.crowds import HOUR
from tests.support.data import real_set

from .common import options, peer
from .figures import print_table

STEPS = (0, 6, 24)


def over(comparison: Comparison, baseline: str) -> float:
    return comparison.losses["adaptive"].value / comparison.losses[baseline].value


def mean_row(rows: list[list[float]]) -> list[str]:
    return [f"{each:.3f}" for each in np.exp(np.log(rows).mean(axis=0))]


def over_mstl(series: Series, results: list[CrowdResult], most: int) -> list[float]:
    """On a spread of the same origins. MSTL is fitted anew at each, which our model is not."""
    count = len(results[-1].starts)
    stride = math.ceil(count / most)
    while math.gcd(stride, 168) > 1:
        stride += 1
    picked = np.arange(0, count, stride)
    with TemporaryDirectory() as folder:
        task = {"counts": series.counts.tolist(), "origins": (series.first + picked).tolist()}
        (path := Path(folder, "task.json")).write_text(json.dumps(task))
        theirs = np.transpose(json.loads(peer("seasonal", path)))
    return [
        np.abs(each.forecast.volume - each.volumes)[picked].mean() / np.abs(mstl - each.volumes[picked]).mean()
        for each, mstl in zip(results, theirs, strict=True)
    ]


def whole(origins: int) -> None:
    rows = []
    ratios = []
    for name in ("reddit", "stocks", "movies"):
        messages, _ = real_set(name)
        evaluation = evaluate(messages, horizons=[0], holdout=0.3, quick=True)
        results = list(evaluation.crowd.results)
        series = Series.of(messages, HOUR, evaluation.held_out.time[0])
        for result, mstl in zip(results, over_mstl(series, results, origins), strict=True):
            ratios.append([over(result.volume, SEASONAL), mstl, over(result.mood, AVERAGE)])
            shares = (f"{each.coverage:.1%}" for each in (result.volume, result.mood))
            rows.append([f"{name}, {result.horizon / HOUR:.0f}h", *(f"{each:.3f}" for each in ratios[-1]), *shares])
        print(f"{name}: users' deviance is {over(evaluation.crowd.users, AVERAGE):.3f} of a decaying count's")
    header = [
        "Set and horizon",
        "Volume ÷ seasonal baseline",
        "÷ MSTL",
        "Mood ÷ moving average",
        "Volume in band",
        "Mood in band",
    ]
    print_table(header, [*rows, ["Geometric mean", *mean_row(ratios), "", ""]])


def tickers() -> None:
    messages, _ = real_set("stocks", subjects=True)
    about = messages.subjects
    held_out_from = messages.time[7 * len(messages) // 10]
    empty = State.empty(messages.users, ())
    model = fit(authors_only(messages.before(held_out_from)))
    rule = subject_crowd_rule(model, model.adaptive.learnt, empty)
    rows = []
    ratios = []
    for code in np.argsort(-np.bincount(about.codes))[:10]:
        own: Messages = replace(messages, subjects=None)[about.has(about.names[code])]
        series = Series.of(own, HOUR, held_out_from)
        replay = Replay(State.empty(own.users, rule.half_lives), own, WITHIN_A_SUBJECT)
        traces = replay.crowd(just_before(series.starts[series.first :]), rule.mean)
        results = [crowd_result(series, steps, [rule.forecast(traces, steps * HOUR, HOUR)]) for steps in STEPS]
        ratios.append(
            [over(each.volume, SEASONAL) for each in results] + [over(each.mood, AVERAGE) for each in results]
        )
        rows.append([about.names[code], *(f"{each:.3f}" for each in ratios[-1])])
    header = ["Ticker", "Volume ÷ seasonal baseline, 0h", "6h", "24h", "Mood ÷ moving average, 0h", "6h", "24h"]
    print_table(header, [*rows, ["Geometric mean", *mean_row(ratios)]])


if __name__ == "__main__":
    chosen = options(__doc__, origins=100, parts="whole,tickers")
    if "tickers" in chosen.parts:
        tickers()
    if "whole" in chosen.parts:
        whole(chosen.origins)
