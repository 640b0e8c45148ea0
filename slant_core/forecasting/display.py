"""A forecast's tables and its chart."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..frames import Columns, Tables, axes_for, draw_line
from ..model.crowd import Crowd
from ..numerics.arguments import as_ids
from ..numerics.arrays import positions

if TYPE_CHECKING:
    from .result import Forecast

_HOUR = 3600


def forecast_tables(forecast: "Forecast", numbers: Sequence[str]) -> Tables:
    def of_users(some: "Forecast", numbers: Sequence[str], **labels: Any) -> Columns:
        values = {name: getattr(some, name) for name in numbers if hasattr(some, name)}
        return _by_horizon(forecast, {"user": some.users} | labels, values | {"is_prior": some.is_prior})

    tables = {"users": lambda: of_users(forecast, numbers)}
    if crowd := forecast.crowd:
        tables["crowd"] = lambda: _by_horizon(forecast, {}, _of_crowd(crowd))
    if on := forecast.subjects:
        values = {"authors": on.authors, "offset": on.offset} | _of_crowd(on.crowd)
        tables["subjects"] = lambda: _by_horizon(forecast, {"subject": on.names}, values)
        tables["stances"] = lambda: of_users(on.stances, numbers, subject=np.array(on.names, object)[on.about])
    return tables


def plot_forecast(forecast: "Forecast", users: Iterable[object], ax: Any) -> Any:
    names = as_ids("users", [users] if isinstance(users, str | int) else users)
    columns = positions(names, forecast.users)
    if (columns < 0).any():
        raise InputError(f"the forecast has no user {names[np.argmin(columns)]!r:.40}")
    if not (names or forecast.crowd):
        raise InputError("this forecast has no crowd, so name the users to plot")
    ax = axes_for(ax, "Hours ahead", "Sentiment")
    rows = np.argsort(forecast.horizons)
    hours = forecast.horizons[rows] / _HOUR
    if crowd := forecast.crowd:
        draw_line(ax, "the crowd's mood", hours, crowd.mood[rows], (crowd.mood_low[rows], crowd.mood_high[rows]))
    for name, column in zip(names, columns, strict=True):
        draw_line(ax, name, hours, forecast.opinion[rows, column])
    return ax


def _of_crowd(crowd: Crowd) -> dict[str, Any]:
    """By horizon and subject, where the whole crowd counts as one subject."""
    arrays = {each.name: getattr(crowd, each.name) for each in fields(Crowd) if each.name != "window"}
    return {"window": crowd.window} | {name: np.column_stack([array]) for name, array in arrays.items()}


def _by_horizon(forecast: "Forecast", labels: Columns, values: Columns) -> Columns:
    """A row for each of the forecast's horizons and each label. The values are by horizon and label, or broadcast."""
    texts = {name: np.array(each, object) for name, each in labels.items()}
    columns: dict[str, Any] = texts | {"as_of": forecast.time, "horizon": forecast.horizons[:, None]} | dict(values)
    return {name: each.T.ravel() for name, each in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)}
