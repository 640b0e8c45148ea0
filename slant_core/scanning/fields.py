"""Which values of a further field, such as a country or a source, made an event.

Values are ranked by their share of the move, and those whose share of the messages changed most are preferred, as in
Adtributor (Bhagwan et al., 2014).
"""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from ..data import Messages
from ..errors import InputError
from ..events.explanation import MOST_LISTED
from ..events.records import Event, ValueShare
from ..events.totals import author_weights, ratio
from ..numerics.arrays import Floats, Ints

_USUAL_WINDOWS = 168  # before an event, which tell what is usual


def check_fields(messages: Messages, by: Mapping[str, Messages]) -> None:
    if not isinstance(by, Mapping):
        raise InputError(f"by must be a dict from a field's name to Messages, not {type(by).__name__}")
    for name, labelled in by.items():
        if not (isinstance(labelled, Messages) and labelled.subjects is not None):
            raise InputError(f"the field {name!r} must be given as Messages that have its values as their subjects")
        if not np.array_equal(labelled.time, messages.time):
            raise InputError(f"the field {name!r} comes with other messages than those that are scanned")


def with_top_values(event: Event, messages: Messages, by: Mapping[str, Messages], length: float) -> Event:
    during = _rows(messages, event.subject, event.start, event.end)
    before = _rows(messages, event.subject, event.start - _USUAL_WINDOWS * length, event.start)
    ranked = {name: _ranked(event, labelled[during], labelled[before], length) for name, labelled in by.items()}
    return replace(event, top_values=ranked)


def _rows(messages: Messages, subject: str | None, start: float, end: float) -> Ints:
    rows = np.arange(*np.searchsorted(messages.time, [start, end]))
    return rows[messages.subjects[rows].has(subject)] if subject and messages.subjects is not None else rows


def _ranked(event: Event, during: Messages, before: Messages, length: float) -> list[ValueShare]:
    """A contribution is beyond the value's usual one, since always being negative or busy is no news."""
    assert during.subjects is not None
    names = [*during.subjects.names, ""]
    counts, usual_counts = (_by_value(each, np.ones(len(each))) for each in (during, before))
    share, usual_share = (ratio(each, np.full(len(each), each.sum()), 0) for each in (counts, usual_counts))
    if event.kind == "volume":
        contribution = counts - event.expected * usual_share
    else:
        weights, usual_weights = (_mood_shares(each, length) for each in (during, before))
        usual_terms = usual_weights * (before.sentiment - usual_weights @ before.sentiment)
        contribution = _by_value(during, weights * (during.sentiment - event.expected)) - _by_value(before, usual_terms)
    move = event.observed - event.expected
    of_move = contribution / move if move else np.zeros(len(names))
    order = np.argsort(-of_move - abs(share - usual_share), kind="stable")
    return [
        ValueShare(names[row], round(counts[row]), *(float(each[row]) for each in (contribution, share, usual_share)))
        for row in order[of_move[order] > 0][:MOST_LISTED].tolist()
    ]


def _mood_shares(messages: Messages, length: float) -> Floats:
    """Each message's share of the mood of all."""
    if not len(messages):
        return np.empty(0)
    windows = np.unique(messages.time // length, return_inverse=True)[1]
    weights, _ = author_weights(windows, messages.author, np.ones(len(messages)), windows[-1] + 1)
    return np.asarray(weights / weights.sum())


def _by_value(messages: Messages, terms: Floats) -> Floats:
    """A message with several values is shared between them. The last entry is for those with none."""
    about = messages.subjects
    assert about is not None
    sizes = np.diff(about.starts)
    sums = np.bincount(about.codes, (terms / np.maximum(sizes, 1))[about.message], len(about.names))
    return np.append(sums, terms[sizes == 0].sum())
