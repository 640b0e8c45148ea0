"""Simulated traffic with the tails of real traffic. An id says nothing of its user's popularity or activity."""

import pickle
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, stats

from slant_core import Follows, Messages, Model, follower_graph, random_model, save_model, simulate
from slant_core.forecasting.long_run import steady_rates

from .common import timed

FOLLOWS_EACH = 30.5
MESSAGES_EACH = 10
SPAN = 5 * 86400
ACTIVITY_SPREAD = 2.25  # of the logarithm of μ; the most active 1% then write about a quarter of the messages


def traffic(count: int, users: int, exponent: float) -> Messages:
    """A day's messages, with activity by Zipf's law of this exponent."""
    random = np.random.default_rng(0)
    weights = random.permutation(np.arange(1, users + 1) ** -exponent)
    authors = random.choice(users, count, p=weights / weights.sum())
    times = time.time() - random.uniform(0, 86400, count)
    return Messages.from_codes([f"user{n}" for n in range(users)], authors, times, random.uniform(-1, 1, count))


def shuffled_graph(users: int) -> Follows:
    ranked = follower_graph(users, FOLLOWS_EACH, seed=0)
    place = np.random.default_rng(1).permutation(users)
    return Follows(ranked.users, place[ranked.follower], place[ranked.followee])


def with_tail_of_activity(model: Model) -> Model:
    """Log-normal base rates. Each user's followees pull no harder than before, so the model stays stable."""
    users = len(model.users)
    quantiles = stats.lognorm.ppf((np.arange(users) + 0.5) / users, ACTIVITY_SPREAD)
    mu = np.random.default_rng(2).permutation(quantiles)
    offspring = model.B / model.nu
    rates = steady_rates(offspring, mu)
    scale = MESSAGES_EACH / SPAN / rates.mean()
    pull_before = abs(model.A) @ steady_rates(offspring, model.mu)
    pull_after = abs(model.A) @ (scale * rates)
    damping = np.divide(pull_before, pull_after, out=np.ones(users), where=pull_after > pull_before)
    return replace(model, mu=scale * mu, A=sparse.diags_array(damping) @ model.A)


def top_share(messages: Messages) -> float:
    """The share of the messages that the most active 1% of the users wrote."""
    counts = np.sort(np.bincount(messages.author, minlength=len(messages.users)))
    return counts[-max(len(counts) // 100, 1) :].sum() / len(messages)


def write_community(folder: Path, users: int) -> tuple[float, str]:
    """Returns the seconds that the simulation took, and a description."""
    follows = shuffled_graph(users)
    model = with_tail_of_activity(random_model(follows, rate=1 / 86400, seed=0))
    simulate(random_model(follower_graph(10, seed=0), seed=0), 3600, seed=0)  # loads the kernels
    seconds, messages = timed(simulate, model, SPAN, seed=0, start=time.time() - SPAN)
    folder.mkdir(exist_ok=True)
    save_model(model, folder / "true.slant")
    for name, content in (("messages", messages), ("follows", follows)):
        with (folder / name).open("wb") as file:
            pickle.dump(content, file)
    return seconds, (
        f"{users:,} users, {len(follows.follower):,} follows and {len(messages):,} messages, "
        f"of which the most active 1% wrote {top_share(messages):.0%}"
    )


def read(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)
