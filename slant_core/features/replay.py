"""What the stored state would have held at past times, by replaying messages through the jump kernel."""

import math
from collections.abc import Sequence

import numpy as np

from ..data import Messages
from ..history.jumps import apply_message
from ..history.record import COUNT, LAST, SQUARES, SUM, TRACES, width
from ..history.state import decays
from ..numerics.arrays import Floats, Ints, Sparse
from ..numerics.jit import kernel
from .heard import EVERYONE, FOLLOWEES, OWN, Heard


def heard_before(messages: Messages, graph: Sparse, half_lives: Sequence[float], users: Ints, times: Floats) -> Heard:
    """What each of these users had heard strictly before her time. The times must ascend."""
    records = np.zeros((len(messages.users) + 1, width(len(half_lives))))
    traces = np.zeros((len(users), 3, 2, len(half_lives) + 1))
    squares = np.zeros(len(users))
    history = (messages.author, messages.time, messages.sentiment)
    _replay(records, *history, decays(half_lives), graph.indptr, graph.indices, users, times, traces, squares)
    return Heard(traces, squares)


@kernel
def listen(records: Floats, user: int, followees: Ints, time: float, rates: Floats, traces: Floats) -> None:
    """Add what a user hears at a time to `traces`. The last record is everyone's."""
    _add(records[user], time, rates, traces[OWN])
    for followee in followees:
        _add(records[followee], time, rates, traces[FOLLOWEES])
    _add(records[-1], time, rates, traces[EVERYONE])


@kernel
def _add(record: Floats, time: float, rates: Floats, traces: Floats) -> None:
    if record[COUNT] > 0:
        bank = len(rates)
        for j in range(bank):
            exponent = rates[j] * (record[LAST] - time)
            if exponent > -50:
                fade = math.exp(exponent)
                traces[0, j] += fade * record[TRACES + j]
                traces[1, j] += fade * record[TRACES + bank + j]
        traces[0, bank] += record[SUM]
        traces[1, bank] += record[COUNT]


@kernel
def _replay(
    records: Floats,
    author: Ints,
    time: Floats,
    sentiment: Floats,
    rates: Floats,
    indptr: Ints,
    indices: Ints,
    users: Ints,
    times: Floats,
    traces: Floats,
    squares: Floats,
) -> None:
    applied = 0
    for row in range(len(users)):
        while applied < len(time) and time[applied] < times[row]:
            apply_message(records[author[applied]], time[applied], sentiment[applied], rates)
            apply_message(records[-1], time[applied], sentiment[applied], rates)
            applied += 1
        user = users[row]
        listen(records, user, indices[indptr[user] : indptr[user + 1]], times[row], rates, traces[row])
        squares[row] = records[user, SQUARES]
