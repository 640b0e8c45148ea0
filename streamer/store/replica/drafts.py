"""Copying a large table of records that keeps changing, with no long pause."""

from collections.abc import Generator

import numpy as np

from slant_core.history.record import COUNT
from slant_core.numerics.arrays import Floats, with_room

_ROWS_AT_ONCE = 10_000


def drafted(records: Floats) -> Generator[None, None, Floats]:
    """A copy, a piece for each step, with room for newcomers. It may lack what has changed meanwhile."""
    draft = np.zeros((len(records) + len(records) // 8, records.shape[1]))
    for first in range(0, len(records), _ROWS_AT_ONCE):
        piece = records[first : first + _ROWS_AT_ONCE]
        draft[first : first + len(piece)] = piece
        yield
    return draft


def finished(draft: Floats, records: Floats) -> Floats:
    """The draft, brought up to date. Every change to a record changes its count."""
    copy = with_room(draft, len(records))[: len(records)]
    changed = np.flatnonzero(copy[:, COUNT] != records[:, COUNT])
    copy[changed] = records[changed]
    return copy
