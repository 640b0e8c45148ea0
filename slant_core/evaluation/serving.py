"""The models that the service would have had in place while the held-out messages arrived."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..data import Follows, Messages
from ..fitting.fit import fit
from ..forecasting.backtest import backtest_from_start
from ..forecasting.online import OnlineState, with_online_state
from ..history.past import Past
from ..history.record import DEFAULT_HALF_LIVES
from ..model.bands import Expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats, Progress
from .review import Review, authors_only, window_start


class Term(NamedTuple):
    """A model, and the time from which it served."""

    since: float
    model: Model


def refitted(
    model: Model,
    messages: Messages,
    follows: Follows,
    first: int,
    refits: int,
    horizons: Sequence[float],
    progress: Progress,
    timezone: str | None = None,
) -> list[Term]:
    """The first model, and each that passes its review in so many evenly spaced refits after row `first`."""
    terms = [Term(-np.inf, model)]
    for row in first + (len(messages) - first) * np.arange(1, refits + 1) // (refits + 1):
        known = messages.before(messages.time[row])
        older = known.before(window_start(known.time, None))
        past = Past.of(older, DEFAULT_HALF_LIVES)
        recent = known[len(older) :]
        review = Review(terms[-1].model, past.state, recent)
        if not review.first or recent.time[0] == recent.time[review.first - 1]:
            continue
        graph = follows.known_before(recent.time[review.first])
        candidate = fit(
            authors_only(recent[: review.first]),
            graph,
            sentiment=model.sentiment,
            timezone=timezone,
            past=past,
            progress=progress,
        )
        if candidate.info["stable"] and (verdict := review.judge(candidate, horizons, progress)).accepted:
            terms.append(Term(float(messages.time[row]), verdict.model))
    return terms


def with_silences(terms: Sequence[Term], times: Floats) -> list[Term]:
    """Each model again after each long silence in its term, which the service learns of with the next message."""
    known = []
    for term, until in zip(terms, [*(term.since for term in terms[1:]), np.inf], strict=True):
        known.append(term)
        online = OnlineState.of(term.model)
        if online.general and term.model.adaptive and (responsive := term.model.adaptive.responsive):
            later = np.append(online.general.time, times[(times > online.general.time) & (times < until)])
            for gap in np.flatnonzero(responsive.seasonality.is_silence(np.diff(later))):
                learnt = online._replace(general=online.general._replace(silence=later[gap : gap + 2]))
                since = max(math.nextafter(later[gap + 1], math.inf), term.since)
                known.append(Term(since, with_online_state(term.model, learnt)))
    return known


def by_term(terms: Sequence[Term], origins: Floats) -> Iterator[tuple[Model, slice]]:
    """Each model that served at any of these ascending times, with those."""
    starts = np.searchsorted(origins, [term.since for term in terms]).tolist()
    for term, first, stop in zip(terms, starts, [*starts[1:], len(origins)], strict=True):
        if stop > first:
            yield term.model, slice(first, stop)


def as_served(terms: Sequence[Term], messages: Messages, first: int, horizon: float, progress: Progress) -> Expectation:
    """For the messages from row `first` on, what was served a horizon before each."""
    parts = []
    for model, rows in by_term(terms, messages.time[first:] - horizon):
        parts.append(backtest_from_start(model, messages[: first + rows.stop], first + rows.start, horizon, progress))
    return Expectation(*np.hstack(parts))
