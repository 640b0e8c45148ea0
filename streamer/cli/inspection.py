"""The report of `slant model inspect`."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

import slant_core
from slant_core import Messages, Model, UnstableError

from ..parsing.durations import format_durations
from .model_summary import summary_of
from .output import print_table

_INFLUENTIAL = 10


def inspect_model(model: Model, messages: Messages | None) -> dict[str, Any]:
    verdict = slant_core.stability(model)
    influence = slant_core.influence(model)
    followers = np.bincount(model.A.indices, minlength=len(model.users))
    report: dict[str, Any] = {
        "summary": summary_of(model),
        "version": model.version,
        "users": len(model.users),
        "sentiment": model.sentiment,
        "opinion_half_life": model.opinion_half_life,
        "rate_half_life": model.rate_half_life,
        "info": model.info,
        "stability": asdict(verdict) | {"verdict": str(verdict)},
        "network_trust": _trust(model),
        "steady_state": None,
        "influential": [
            {"user": model.users[v], "influence": float(influence[v]), "followers": int(followers[v])}
            for v in np.argsort(-influence, kind="stable")[:_INFLUENTIAL].tolist()
            if influence[v] > 0
        ],
        "goodness_of_fit": model.info.get("goodness_of_fit"),
        "log_likelihood": None,
    }
    with suppress(UnstableError):
        steady = slant_core.steady_state(model)
        report["steady_state"] = {
            "reading": steady.reading,
            "positive_share": steady.positive_share,
            "mean_opinion": float(steady.opinion.mean()),
            "opinion_deviation": float(steady.opinion.std()),
            "mean_intensity": float(steady.intensity.mean()),
        }
    if messages is not None:
        report["goodness_of_fit"] = asdict(slant_core.goodness_of_fit(model, messages))
        report["log_likelihood"] = asdict(slant_core.log_likelihood(model, messages))
    return report


def _trust(model: Model) -> dict[str, float] | None:
    """By horizon, the weight that an adaptive model gives to the forecast from α and A."""
    if (adaptive := model.adaptive) is None:
        return None
    stages = zip(adaptive.horizons, adaptive.stages, strict=True)
    return {format_durations(horizon) if horizon else "0s": float(stage.trust.sum()) for horizon, stage in stages}


def print_inspection(report: dict[str, Any]) -> None:
    steady = report["steady_state"]
    fit = report["goodness_of_fit"]
    likelihood = report["log_likelihood"]
    lines = {
        "Model": f"{report['version']}, {report['info'].get('kind', 'given')}, {report['sentiment']}, "
        f"{report['users']:,} users",
        "Half-lives": f"opinion {format_durations(report['opinion_half_life'])}, "
        f"rate {format_durations(report['rate_half_life'])}",
        "Stability": report["stability"]["verdict"],
        "Steady state": "none",
        "Goodness of fit": "unknown; pass --messages",
    }
    if steady:
        lines["Steady state"] = (
            f"{steady['reading']}: {steady['positive_share']:.0%} positive, mean opinion {steady['mean_opinion']:+.3f} "
            f"± {steady['opinion_deviation']:.3f}, {steady['mean_intensity'] * 86400:.3g} messages a day per user"
        )
    if trust := report["network_trust"]:
        lines["Steady state"] += " (of α and A alone)"
        lines["Weight of A"] = ", ".join(f"{weight:.2f} at {label}" for label, weight in trust.items())
    if fit:
        lines["Goodness of fit"] = (
            f"time rescaling on {fit['messages']:,} {'given' if likelihood else 'training'} messages: "
            f"distance {fit['statistic']:.3f}, p = {fit['p_value']:.2g}, "
            f"so the rates are {'rejected' if fit['p_value'] < 0.01 else 'not rejected'} at 1%"
        )
    if likelihood:
        left_out = f", without {likelihood['impossible']:,} impossible messages" if likelihood["impossible"] else ""
        lines["Log-likelihood"] = (
            f"sentiments {likelihood['sentiments']:.2f}, times {likelihood['times']:.2f}{left_out}"
        )
    print(*report["summary"], sep="\n", end="\n\n")
    for name, text in lines.items():
        print(f"{name:17}{text}")
    if report["influential"]:
        print("\nMost influential, by how far a lasting shift of 1 in their sentiment moves their followers in all:\n")
        rows = [[each["user"], f"{each['influence']:.3g}", f"{each['followers']:,}"] for each in report["influential"]]
        print_table(["user", "influence", "followers"], rows)
