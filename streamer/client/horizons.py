"""Horizons, as a caller gives them."""

import math
from collections.abc import Iterable
from datetime import timedelta
from numbers import Real

from slant_core.errors import InputError

from ..parsing.durations import format_durations, parse_horizons

Horizon = str | float | timedelta


def labelled_horizons(horizons: Iterable[Horizon] | None) -> dict[str, float]:
    """Seconds, by the label that each gets in `forecasts`."""
    if horizons is None:
        return {}
    labelled: dict[str, float] = {}
    for horizon in [horizons] if isinstance(horizons, str) or not isinstance(horizons, Iterable) else horizons:
        given = horizon.total_seconds() if isinstance(horizon, timedelta) else horizon
        if isinstance(given, str):
            labelled |= parse_horizons(given)
        elif isinstance(given, Real) and 0 <= float(given) < math.inf:
            labelled[format_durations(float(given))] = float(given)
        else:
            raise InputError(f"{horizon!r} is no horizon; give a duration such as '90m', seconds, or a timedelta")
    return labelled
