"""The jump recursions: one message changes one record, in constant time."""

import math

from ..numerics.arrays import Floats, Ints
from ..numerics.jit import kernel, prefetch
from .record import COUNT, FIRST, LAST, POSITIVES, SQUARES, SUM, TRACES

_AHEAD = 4  # messages
_CACHE_LINE = 8  # fields


@kernel
def apply_messages(records: Floats, rows: Ints, times: Floats, sentiments: Floats, decays: Floats) -> None:
    """Add message i to `records[rows[i]]`, in place. Messages may come in any order."""
    for i in range(len(rows)):
        coming = records[rows[min(i + _AHEAD, len(rows) - 1)]]
        for field in range(0, len(coming) + _CACHE_LINE - 1, _CACHE_LINE):
            prefetch(coming, field)
        apply_message(records[rows[i]], times[i], sentiments[i], decays)


@kernel
def apply_message(record: Floats, time: float, sentiment: float, decays: Floats) -> None:
    if record[COUNT] == 0:
        record[FIRST] = record[LAST] = time
    lives = len(decays)
    elapsed = time - record[LAST]
    for j in range(lives):
        fade = math.exp(-decays[j] * abs(elapsed)) if elapsed else 1.0
        # A late message adds its already decayed weight; nothing decays by a negative time.
        kept, added = (fade, 1.0) if elapsed >= 0 else (1.0, fade)
        record[TRACES + j] = kept * record[TRACES + j] + added * sentiment
        record[TRACES + lives + j] = kept * record[TRACES + lives + j] + added
    record[FIRST] = min(record[FIRST], time)
    record[LAST] = max(record[LAST], time)
    record[COUNT] += 1
    record[SUM] += sentiment
    record[SQUARES] += sentiment * sentiment
    record[POSITIVES] += sentiment > 0
