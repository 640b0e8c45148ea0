"""Hawkes fit and simulation on 128 users, beside tick and hawkes-rs.

python -m benchmarks.rivals [--users N] [--repeats N]

The fits are scored on fresh messages from the true model, where a fit gains nothing by following noise.
"""

import math
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from slant_core import Follows, Messages, Model, fit, log_likelihood, random_model, simulate

from .common import options, peer, timed
from .figures import at_least, in_turns, print_table, ratios, spread

FOLLOWEES = 10
SPAN = 47.0
FRESH_SAMPLES = 5
BACKGROUND = 0.01


def graphs(size: int) -> tuple[Follows, Follows]:
    """The true one, and the complete one."""
    random = np.random.default_rng(0)
    users = np.arange(size)
    names = [f"u{user:03}" for user in users]
    followees = [random.choice(np.delete(users, user), FOLLOWEES, replace=False) for user in users]
    true = Follows(names, np.repeat(users, FOLLOWEES), np.concatenate(followees))
    return true, Follows(names, np.repeat(users, size), np.tile(users, size))


def score(model: Model, messages: Messages, mean_rate: float) -> float:
    """Nats per message. Fits give some messages a rate of zero, so each has a little of the mean rate mixed in."""
    mixed = replace(model, mu=(1 - BACKGROUND) * model.mu + BACKGROUND * mean_rate, B=(1 - BACKGROUND) * model.B)
    likelihood = log_likelihood(mixed, messages, 0, SPAN)
    assert not likelihood.impossible
    return likelihood.times / len(messages)


def main() -> None:
    given = options(__doc__, users=128, repeats=3)
    true, complete = graphs(given.users)
    # Rates near 1, as the peers' default settings expect.
    model = random_model(true, rate=1, opinion_half_life=1, rate_half_life=math.log(2) / 3, seed=0)
    messages = simulate(model, SPAN, seed=0)

    def fitted(follows: Follows) -> Model:
        lives = {"opinion_half_life": 1, "rate_half_life": model.rate_half_life}
        with warnings.catch_warnings(action="ignore"):
            return fit(messages, follows, kind="paper", ridge=1, start=0, end=SPAN, **lives)

    def simulation_rate() -> float:
        seconds, drawn = timed(simulate, model, SPAN, seed=1)
        return len(drawn) / seconds

    fits = {"Here, on the complete graph": fitted(complete), "Here, given the true graph": fitted(true)}
    with TemporaryDirectory() as folder:
        problem = Path(folder, "problem.npz")
        answer = Path(folder, "answer.npz")
        parameters = {"mu": model.mu, "offspring": model.B.toarray() / model.nu, "nu": model.nu, "span": SPAN}
        np.savez(problem, time=messages.time, author=messages.author, **parameters)

        def peers() -> dict[str, np.ndarray]:
            peer("point_processes", problem, answer)
            return dict(np.load(answer))

        works = {"complete": partial(timed, fitted, complete), "true": partial(timed, fitted, true)}
        runs = in_turns(given.repeats, works | {"simulation": simulation_rate, "peers": peers})

    tick_seconds = [float(run["fit_seconds"]) for run in runs["peers"]]
    rows = []
    for graph, work, target in (
        ("complete", "Fit on the complete graph", 20),
        ("true", "Fit given the true graph", 100),
    ):
        seconds = [run[0] for run in runs[graph]]
        ratio = ratios(tick_seconds, seconds)
        theirs = f"tick: {spread(tick_seconds, unit=' s')}"
        rows.append([work, spread(seconds, ".3f", " s"), theirs, spread(ratio, ".0f"), at_least(target, ratio)])
    rust = [float(run["hawkes_rs"]) for run in runs["peers"]]
    tick = [float(run["tick"]) for run in runs["peers"]]
    ratio = ratios(runs["simulation"], map(max, rust, tick))
    theirs = f"hawkes-rs: {spread(rust, ',.0f')}; tick: {spread(tick, ',.0f')}"
    ours = spread(runs["simulation"], ",.0f", " messages/s")
    rows.append(["Simulation", ours, theirs, spread(ratio, ".0f"), at_least(20, ratio)])
    print(f"{given.users} users with {FOLLOWEES} followees each, {len(messages):,} messages, {given.repeats} repeats")
    print_table(["Work", "Here", "Peer", "Ratio", "Target"], rows)

    solution = runs["peers"][0]
    ticks = replace(model, mu=solution["mu"], B=solution["offspring"] * model.nu)
    mean_rate = len(messages) / (given.users * SPAN)
    constant = replace(model, mu=np.full(given.users, mean_rate), B=0 * model.B)
    fresh = [simulate(model, SPAN, seed=2 + number) for number in range(FRESH_SAMPLES)]
    models = {"The true model": model, **fits, "tick, on the complete graph": ticks, "One constant rate": constant}
    print_table(
        ["Log-likelihood of the times, per message", f"On {FRESH_SAMPLES} fresh samples"],
        [[name, spread([score(each, sample, mean_rate) for sample in fresh], "+.3f")] for name, each in models.items()],
    )


if __name__ == "__main__":
    main()
