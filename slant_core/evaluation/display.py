"""An evaluation's tables and its chart."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..frames import Columns, Tables, axes_for
from .measures import Measure

if TYPE_CHECKING:
    from .protocol import Evaluation

_Losses = tuple[str, float, Mapping[str, Measure], str]  # the measure, the horizon, each method's, the best baseline


def evaluation_tables(evaluation: "Evaluation") -> Tables:
    return {"losses": lambda: _loss_columns(_losses(evaluation)), "predictions": lambda: _predictions(evaluation)}


def plot_evaluation(evaluation: "Evaluation", ax: Any) -> Any:
    ax = axes_for(ax, "MSE less the best baseline's, with its 95% interval", "")
    methods = list(evaluation.results[0].mse)
    for number, result in enumerate(evaluation.results):
        _, difference, low, high = np.array([result.mse[method] for method in methods]).T
        places = np.arange(len(methods)) + 0.5 * ((number + 0.5) / len(evaluation.results) - 0.5)
        (dots,) = ax.plot(difference, places, "o", label=f"{result.horizon / 3600:g} h ahead")
        ax.hlines(places, low, high, color=dots.get_color())
    ax.axvline(0, color="grey", linewidth=0.5)
    ax.set_yticks(range(len(methods)), methods)
    ax.yaxis.set_inverted(True)
    ax.legend()
    return ax


def _losses(evaluation: "Evaluation") -> Iterator[_Losses]:
    for result in evaluation.results:
        yield "mse", result.horizon, result.mse, result.best_baseline
        yield "failure_rate", result.horizon, result.failure_rate, result.best_baseline
    for each in evaluation.crowd.results if evaluation.crowd else ():
        yield "volume", each.horizon, each.volume.losses, each.volume.best_baseline
        yield "mood", each.horizon, each.mood.losses, each.mood.best_baseline


def _loss_columns(losses: Iterable[_Losses]) -> Columns:
    rows = [
        (measure, horizon, method, *loss, method == best)
        for measure, horizon, by_method, best in losses
        for method, loss in by_method.items()
    ]
    names = ("measure", "horizon", "method", *Measure._fields, "is_best_baseline")
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def _predictions(evaluation: "Evaluation") -> Columns:
    messages = evaluation.held_out
    results = evaluation.results
    observed = {
        "user": np.array(messages.users, object)[messages.author],
        "time": messages.time,
        "sentiment": messages.sentiment,
    }
    columns = {name: np.tile(values, len(results)) for name, values in observed.items()}
    columns["horizon"] = np.repeat([result.horizon for result in results], len(messages))
    methods = results[0].predictions
    return columns | {method: np.concatenate([result.predictions[method] for result in results]) for method in methods}
