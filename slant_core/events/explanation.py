"""From the windows of a run to an event that explains itself.

With E the mood that was expected of n messages, and x(u) the stance that was forecast for author u, exactly

    observed − E = Σ known (x(u) − E)/n  +  Σ known (m − x(u))/n  +  Σ first-time (m − E)/n
                        turnout                   change                  newcomers

An author is a newcomer throughout the event in which they first post.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from ..data import Messages
from ..numerics.arrays import Floats, positions
from .coordination import coordination_in
from .evidence import NAMELESS, Evidence
from .records import AuthorShare, Event, EventId, Kind, SubjectShare
from .summary import summary_of

MOST_LISTED = 10


class _Run(NamedTuple):
    """The messages of all its windows. `first` and `stances` are by author, and the rest by message."""

    messages: Messages
    weights: Floats
    mood_weights: Floats
    expected: Floats
    first: Floats
    stances: Floats


def id_of(subject: str, kind: Kind, first: Evidence) -> EventId:
    return EventId.of(first.start, kind, first.direction, subject)


def event_of(subject: str, kind: Kind, windows: Sequence[Evidence], state: Literal["open", "closed"]) -> Event:
    run = _joined(windows)
    messages = run.messages
    start = windows[0].start
    sign = math.copysign(1, windows[0].surprise)
    volume = sum(each.volume for each in windows)
    weights = np.array([each.counted if kind == "mood" else 1.0 for each in windows])
    weights /= weights.sum() if kind == "mood" else 1
    observed, expected = (weights @ [(each.observed, each.expected) for each in windows]).tolist()
    is_new = (run.first >= start)[messages.author]
    if kind == "mood":
        shares = run.mood_weights / sum(each.counted for each in windows)
        terms = shares * (messages.sentiment - run.expected)
        turnout = float(shares @ ((run.stances[messages.author] - run.expected) * ~is_new))
        newcomers = float(terms @ is_new)
        # What a sample misses of the exact mood counts as change.
        parts = {"turnout": turnout, "change": observed - expected - turnout - newcomers, "newcomers": newcomers}
    else:
        terms = run.weights * (observed - expected) / max(volume, 1)
        newcomers = float(run.weights @ is_new) - windows[0].newcomer_share * expected
        parts = {"known": observed - expected - newcomers, "newcomers": newcomers}
    # Accounts that began just before the event are new too.
    is_young = run.first >= 2 * start - windows[0].end
    surprises = sign * np.array([each.surprise for each in windows])
    event = Event(
        id=str(id_of(subject, kind, windows[0])),
        subject=subject or None,
        kind=kind,
        direction=windows[0].direction,
        state=state,
        start=start,
        end=windows[-1].end,
        surprise=float(sign * max(surprises.max(), surprises.sum() / math.sqrt(len(windows)))),
        observed=observed,
        expected=expected,
        messages=round(volume),
        authors=len(messages.users),
        parts=parts,
        top_authors=_top_authors(run, terms, sign),
        coordination=coordination_in(messages, run.mood_weights, is_young, windows[0].deviation),
        summary="",
        top_subjects=None if subject else _top_subjects(windows, weights, sign),
    )
    return replace(event, summary=summary_of(event))


def _joined(windows: Sequence[Evidence]) -> _Run:
    """Later forecasts have already followed the event. So an author keeps their first, less the common move by then."""
    listed = [user for each in windows for user in each.messages.users]
    users = sorted(set(listed))
    places = positions(listed, users)
    earliest = np.unique(places, return_index=True)[1]
    offsets = np.cumsum([0, *(len(each.messages.users) for each in windows)])
    rows = [
        (
            places[offset + each.messages.author],
            each.messages.time,
            each.messages.sentiment,
            _scaled(each.weights, each.volume),
            _scaled(each.mood_weights, each.counted),
            np.full(len(each.messages), each.expected),
            each.first,
            each.stances - (each.stranger - windows[0].stranger),
        )
        for offset, each in zip(offsets, windows, strict=False)
    ]
    author, time, sentiment, *by_message, first, stances = map(np.concatenate, zip(*rows, strict=True))
    weights, mood_weights, expected = by_message
    messages = Messages(users, author, time, sentiment)
    return _Run(messages, weights, mood_weights, expected, first[earliest], stances[earliest])


def _scaled(weights: Floats, total: float) -> Floats:
    return weights * (total / weights.sum()) if len(weights) else weights


def _top_authors(run: _Run, terms: Floats, sign: float) -> list[AuthorShare]:
    users = run.messages.users
    counts, contributions = (np.bincount(run.messages.author, each, len(users)) for each in (run.weights, terms))
    order = np.argsort(-np.round(sign * contributions, 12), kind="stable")[: MOST_LISTED + 1].tolist()
    top = [row for row in order if users[row] != NAMELESS and sign * contributions[row] > 0][:MOST_LISTED]
    return [AuthorShare(users[row], round(counts[row]), float(contributions[row])) for row in top]


def _top_subjects(windows: Sequence[Evidence], weights: Floats, sign: float) -> list[SubjectShare]:
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for window, weight in zip(windows, weights, strict=True):
        for name, (messages, contribution) in (window.subjects or {}).items():
            totals[name] += (messages, weight * contribution)
    shares = [SubjectShare(name, round(count), float(part)) for name, (count, part) in sorted(totals.items())]
    moving = [each for each in shares if sign * each.contribution > 0]
    return sorted(moving, key=lambda each: -sign * each.contribution)[:MOST_LISTED]
