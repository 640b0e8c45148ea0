"""Hawkes fit and simulation on 128 users, beside tick and hawkes-rs.

python -m benchmarks.rivals [--repeats N]
"""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from slant_core import Follows, fit, log_likelihood, random_model, simulate

from .common import medians, options, peer, timed

USERS, FOLLOWEES, SPAN = 128, 10, 47.0


def main() -> None:
    repeats, random, users = options(__doc__, repeats=3).repeats, np.random.default_rng(0), np.arange(USERS)
    names = [f"u{user:03}" for user in users]
    followees = [random.choice(np.delete(users, user), FOLLOWEES, replace=False) for user in users]
    true = Follows(names, np.repeat(users, FOLLOWEES), np.concatenate(followees))
    complete = Follows(names, np.repeat(users, USERS), np.tile(users, USERS))
    # Rates near 1, as the peers' default settings expect.
    model = random_model(true, rate=1, opinion_half_life=1, rate_half_life=math.log(2) / 3, seed=0)
    messages = simulate(model, SPAN, seed=0)
    lives = {"opinion_half_life": 1, "rate_half_life": model.rate_half_life}

    def fitted(follows: Follows):
        with warnings.catch_warnings(action="ignore"):
            return timed(fit, messages, follows, kind="paper", ridge=1, start=0, end=SPAN, **lives)

    runs, ours = [], [fitted(complete)[1], fitted(true)[1]]
    with TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        parameters = {"mu": model.mu, "offspring": model.B.toarray() / model.nu, "nu": model.nu, "span": SPAN}
        np.savez(problem, time=messages.time, author=messages.author, **parameters)
        for _ in range(repeats):
            peer("point_processes", problem, answer)
            theirs = dict(np.load(answer))
            seconds, drawn = timed(simulate, model, SPAN, seed=1)
            figures = [float(theirs[name]) for name in ("fit_seconds", "hawkes_rs", "tick")]
            runs.append([*figures, fitted(complete)[0], fitted(true)[0], len(drawn) / seconds])
    tick_fit, rust_rate, tick_rate, *fits, rate = medians(runs)
    ticks = replace(ours[0], mu=theirs["mu"], B=theirs["offspring"] * model.nu)
    print(f"{USERS} users with {FOLLOWEES} followees each, {len(messages):,} messages; medians of {repeats}")
    print(f"{'fit':26}{'seconds':>9}{'ratio':>8}{'log-likelihood of the times':>30}")
    for name, seconds, each in zip(
        ("tick", "complete graph", "true graph"), (tick_fit, *fits), (ticks, *ours), strict=True
    ):
        likelihood = log_likelihood(each, messages, 0, SPAN)
        impossible = f", and {likelihood.impossible} impossible messages" * bool(likelihood.impossible)
        print(f"{name:26}{seconds:>9.3f}{tick_fit / seconds:>8.0f}{likelihood.times:>30,.1f}{impossible}")
    print(f"simulation: {rate:,.0f} messages/s; hawkes-rs {rust_rate:,.0f}, tick {tick_rate:,.0f}; ", end="")
    print(f"ratio to the faster {rate / max(rust_rate, tick_rate):.0f}")


if __name__ == "__main__":
    main()
