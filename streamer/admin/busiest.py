"""Who writes most of the recent messages."""

from typing import NamedTuple

import numpy as np

from slant_core.history.state import State

_RECENT = 1200.0
_ENOUGH_MESSAGES = 30


class Author(NamedTuple):
    user: str
    share: float


def busiest(state: State, count: int) -> list[Author]:
    """Recent stands for the first half-life from 20m on that holds 30 messages."""
    counts = state.faded[:, 1]
    lives = np.append(state.half_lives, np.inf)
    totals = counts.sum(axis=0)
    suitable = np.flatnonzero((lives >= _RECENT) & (totals >= _ENOUGH_MESSAGES))
    if not len(suitable):
        return []
    column = suitable[np.argmin(lives[suitable])]
    rows = np.argpartition(-counts[:, column], min(count, len(counts)) - 1)[:count]
    authors = [Author(state.users[row], float(counts[row, column] / totals[column])) for row in rows.tolist()]
    return sorted((each for each in authors if each.share), key=lambda each: -each.share)
