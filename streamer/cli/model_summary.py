"""A model in a few sentences."""

from collections.abc import Iterator

import numpy as np

from slant_core import Model
from slant_core.model.adaptive import Adaptive
from slant_core.model.seasonality import Seasonality

from ..parsing.values import format_time

_DAY = 86400


def summary_of(model: Model) -> list[str]:
    return list(_sentences(model))


def _sentences(model: Model) -> Iterator[str]:
    info = model.info
    adaptive = model.adaptive
    kind = "This is an adaptive model" if adaptive else "This is the paper's model"
    kind += f" of {len(model.users):,} users"
    if all(isinstance(info.get(name), int | float) for name in ("messages", "start", "end")):
        span = f"from {format_time(info['start'])} to {format_time(info['end'])}"
        kind += f", fitted on {info['messages']:,} messages {span}"
    yield f"{kind}."
    if info.get("stable") is False:
        yield "It is unstable, so do not trust its forecasts far ahead."
    if adaptive:
        yield from _of_adaptive(model, adaptive)
    else:
        yield f"Each user has a fixed baseline, and {model.A.nnz:,} follows move their opinions."
    yield "To learn how far it can be trusted on your messages, run slant evaluate."


def _of_adaptive(model: Model, adaptive: Adaptive) -> Iterator[str]:
    scale = adaptive.scale
    yield f"Scores ran from {scale.lowest:.2f} to {scale.highest:.2f}, with a mean of {scale.mean:.2f}."
    if adaptive.responsive:
        yield _cycle(adaptive.responsive.seasonality)
    if model.A.nnz:
        yield f"The influence of {model.A.nnz:,} single follows helped on later messages, so it is kept."
    elif adaptive.graph.nnz:
        yield "The influence of single follows did not help on later messages, so followees count only together."
    if adaptive.subjects:
        own = sum(bool(profile.cycle) for profile in adaptive.subjects.profiles.values())
        yield f"It forecasts stances on subjects. Subjects that keep hours of their own: {own}."


def _cycle(seasonality: Seasonality) -> str:
    usual = f"A usual day has {seasonality.usual * _DAY:,.0f} messages"
    by_hour = np.reshape(seasonality.profile, (7, 24)).mean(axis=0)
    if not np.ptp(by_hour):
        return f"{usual}, and no daily cycle was found."
    zone = seasonality.timezone or "UTC"
    return f"{usual}, most at about {by_hour.argmax()}:00 and fewest at about {by_hour.argmin()}:00, {zone} time."
