"""Handing the learner what arrived between two rounds. It is the same learner that goes through a file.

A user who posted once gives exactly her message. Of several, the state tells only their number, their last time,
their mean and their spread, so messages with those stand in for them.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from slant_core.data import Messages, Subjects
from slant_core.forecasting import learning
from slant_core.forecasting.online import OnlineState
from slant_core.history.record import COUNT, LAST
from slant_core.history.state import State
from slant_core.model.parameters import Model
from slant_core.numerics.arrays import Floats

from .arrivals import Arrivals, PairArrivals

_MOST_PER_USER = 50
_MOST_PER_ROUND = 5000  # five times the learner's longest memory


def learn(
    model: Model | None,
    online: OnlineState,
    before: State,
    arrivals: Arrivals,
    on_subjects: PairArrivals | None,
    known_through: float,
) -> OnlineState:
    """The model came with all messages through `known_through` learnt."""
    about = None
    if on_subjects:
        arrivals, about = _by_subject(arrivals, on_subjects, len(before.users))
    order = np.argsort(arrivals.time, kind="stable")
    new = order[arrivals.time[order] > known_through][-_MOST_PER_ROUND:]
    if online.general is None or not len(new):
        return online
    arrivals = arrivals.pick(new)
    newest = float(before.everyone[LAST]) if before.everyone[COUNT] else float(arrivals.time[0]) - 1
    since = math.nextafter(max(newest, float(online.general.time[0])), math.inf)
    counts = np.minimum(arrivals.messages, _MOST_PER_USER).astype(np.int64)
    entry = np.repeat(np.arange(len(counts)), counts)
    later_ones = np.cumsum(counts)[entry] - np.arange(len(entry)) - 1
    last = np.maximum(arrivals.time, since)[entry]
    began = max(since, 2 * last[0] - last[-1] - 1)  # not long before the others, since a silence may have ended
    times = last - (last - began) * later_ones / counts[entry]

    means = arrivals.total / arrivals.messages
    spreads = np.sqrt(arrivals.squared_error(means) / arrivals.messages)
    spreads[1::2] *= -1  # or every user's last message would lean the same way
    sentiments = means[entry] + spreads[entry] * np.concatenate([_pattern(count) for count in counts.tolist()])
    # A value that is made up must not widen the range that has been seen.
    lowest, highest = online.general.bounds
    sentiments = np.clip(sentiments, min(lowest, means.min()), max(highest, means.max()))
    messages = Messages.from_codes(
        before.users, arrivals.user[entry], times, sentiments, None if about is None else about[new[entry]]
    )
    return learning.learn(model, online, replace(before, time=min(before.time, since)), messages[-_MOST_PER_ROUND:])


def _by_subject(arrivals: Arrivals, on_subjects: PairArrivals, users: int) -> tuple[Arrivals, Subjects]:
    """A single message stays whole, with all its subjects. Several are told apart by subject, or by having none."""
    pairs = on_subjects.arrivals
    is_single = np.bincount(arrivals.user, arrivals.messages, users) == 1
    several = ~is_single[pairs.user]
    explained = (np.bincount(pairs.user[several], column[several], users)[arrivals.user] for column in pairs[2:])
    rest = Arrivals(arrivals.user, arrivals.time, *np.subtract(arrivals[2:], list(explained)))
    rest = rest.pick(rest.messages > 0)

    place = np.zeros(users, np.int64)
    place[rest.user] = np.arange(len(rest.user))
    entries = np.where(several, len(rest.user) + np.cumsum(several) - 1, place[pairs.user])
    order = np.argsort(entries, kind="stable")
    joined = Arrivals._make(map(np.append, rest, pairs.pick(several)))
    starts = np.searchsorted(entries[order], np.arange(len(joined.user) + 1))
    return joined, Subjects(on_subjects.names, starts, on_subjects.subject[order])


@cache
def _pattern(count: int) -> Floats:
    """Normal values with a mean of 0 and a deviation of 1, in no order."""
    values = ndtri((np.arange(count) + 0.5) / count)
    return np.random.default_rng(count).permutation(values / (values.std() or 1))
