"""The half-lives and the ridge are chosen on messages that their fit has not seen.

Everyone follows everyone here, so a fit has more weights than the messages can pin down.
"""

import math
from itertools import product

import numpy as np
import pytest

from slant_core import Follows, Messages, fit
from slant_core.hyperparameters.fitting import SELECTION
from tests.support import reference

USERS = [f"u{number:02}" for number in range(20)]
FOLLOWS = Follows.of(*zip(*product(USERS, USERS), strict=True))
HALF_LIVES = (60, 3600, 86400)
COUNT = 400

pytestmark = pytest.mark.filterwarnings("ignore::slant_core.FitWarning")


def noise(seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0, 5 * 86400, COUNT))
    return Messages.from_codes(USERS, random.integers(len(USERS), size=COUNT), times, random.normal(0, 0.3, COUNT))


def paper_fit(messages, **options):
    return fit(messages, FOLLOWS, kind="paper", half_lives=HALF_LIVES, **options)


def last_fifth(messages):
    """The time at which it starts, and the end of a fit that has not seen it."""
    cut = messages.time[int(0.8 * COUNT)]
    return cut, math.nextafter(cut, -math.inf)


def at_each_message(model, messages, since):
    """Each later message's sentiment, with its author's opinion and intensity just before it."""
    rows = reference.rows_of(messages)
    for user, time, sentiment in rows:
        if time >= since:
            opinions, intensities = reference.present(model, rows, time, strictly_before=True)
            yield sentiment, opinions[USERS.index(user)], intensities[USERS.index(user)]


def test_the_ridge_and_the_opinion_half_life_are_best_on_unseen_messages():
    messages = noise(0)
    cut, before_cut = last_fifth(messages)
    fixed = {"intensity": "poisson", "rate_half_life": 60}

    def best(end):
        def loss(choice):
            model = paper_fit(messages, opinion_half_life=choice[0], ridge=choice[1], end=end, **fixed)
            return sum((sentiment - opinion) ** 2 for sentiment, opinion, _ in at_each_message(model, messages, cut))

        return min(product(HALF_LIVES, SELECTION.penalties), key=loss)

    model = paper_fit(messages, **fixed)
    chosen = (model.opinion_half_life, model.info["ridge"])
    assert chosen == best(end=before_cut)
    assert chosen != best(end=None)


def test_the_rate_half_life_is_best_on_unseen_messages():
    messages = noise(0)
    cut, before_cut = last_fifth(messages)
    fixed = {"opinion_half_life": 60, "ridge": 1}
    background = 0.8 * COUNT / len(USERS) / (cut - messages.time[0])

    def best(end):
        def likelihood(half_life):
            model = paper_fit(messages, rate_half_life=half_life, end=end, **fixed)
            rates = np.array([rate for _, _, rate in at_each_message(model, messages, cut)])
            left_at_cut = 0.5 ** (np.maximum(cut - messages.time, 0) / half_life)
            left_at_end = 0.5 ** ((messages.time[-1] - messages.time) / half_life)
            offspring = model.B.toarray().sum(axis=0)[messages.author] * half_life / math.log(2)
            expected = model.mu.sum() * (messages.time[-1] - cut) + offspring @ (left_at_cut - left_at_end)
            return np.log(0.99 * rates + 0.01 * background).sum() - 0.99 * expected

        return max(HALF_LIVES, key=likelihood)

    chosen = paper_fit(messages, **fixed).rate_half_life
    assert chosen == best(end=before_cut)
    assert chosen != best(end=None)
