"""The rate solver beside the paper's spectral projected gradient, both compiled, to the same duality gap.

python -m benchmarks.rate_solvers [--users N] [--repeats N]
"""

import math
from functools import partial

import numpy as np
from scipy import sparse

from slant_core import follower_graph, random_model, simulate
from slant_core.fitting.estimation.linear import combine, dot, project
from slant_core.fitting.estimation.mixture import gap_allowed, solve_mixture
from slant_core.fitting.estimation.problem import observation_window
from slant_core.history.timelines import features
from slant_core.numerics.jit import kernel
from tests.support.data import DATA, REAL_SETS, real_set

from .common import options, timed
from .figures import in_turns, print_table, ratios, spread

MAX_STEPS = 20_000
MEMORY = 10


@kernel
def loss(rows, weights):
    return weights.sum() - np.log(combine(weights, rows)).sum()


@kernel
def spectral_projected_gradient(rows):
    """Birgin, Martínez and Raydan's method, with its non-monotone line search."""
    count = rows.shape[1]
    weights = np.full(len(rows), count / len(rows))
    gradient = 1 - project(rows, 1 / combine(weights, rows))
    recent = np.full(MEMORY, loss(rows, weights))
    length = 1.0
    gap = np.inf
    for step in range(MAX_STEPS):
        gap = count * math.log((1 - gradient).max() * weights.sum() / count)
        if gap <= gap_allowed(count):
            break
        direction = np.maximum(weights - length * gradient, 0) - weights
        share = 1.0
        while True:
            value = loss(rows, weights + share * direction)
            if value <= recent.max() + 1e-4 * share * dot(gradient, direction) or share < 1e-15:
                break
            share /= 2
        moved = share * direction
        weights = weights + moved
        recent[step % MEMORY] = value
        change = 1 - project(rows, 1 / combine(weights, rows)) - gradient
        gradient = gradient + change
        curvature = dot(moved, change)
        length = min(max(dot(moved, moved) / curvature, 1e-10), 1e10) if curvature > 0 else 1e10
    return weights, gap


def problems(messages, follows, half_life):
    users = sorted({*messages.users, *follows.users})
    decay = math.log(2) / half_life
    window = observation_window(messages.among(users), None, None)
    graph = follows.matrix(users) + sparse.eye_array(len(users), format="csr")
    lines = window.timelines
    tallies = lines.tallies(decay)
    exposure = np.maximum(window.exposure(decay), 1e-100)
    for user in np.flatnonzero(lines.counts):
        sources = graph.indices[graph.indptr[user] : graph.indptr[user + 1]]
        rows = features(tallies, sources, lines.time[lines.start[user] : lines.start[user + 1]])
        yield rows / np.append(window.end - window.start, exposure[sources])[:, None]


def unconverged(solver, all_rows):
    return sum(not solver(rows)[1] <= gap_allowed(rows.shape[1]) for rows in all_rows)


def seconds_of(solver, all_rows):
    return timed(list, map(solver, all_rows))[0]


def main():
    given = options(__doc__, users=500, repeats=3)
    follows = follower_graph(given.users, 30, seed=0)
    cases = {"Simulated": (simulate(random_model(follows, seed=0), 10 * 86400, seed=0), follows, 1200)}
    cases |= {name: (*real_set(name), 86400) for name in REAL_SETS if (DATA / name).is_dir()}
    solvers = (solve_mixture, spectral_projected_gradient)
    table = []
    for name, case in cases.items():
        rows = list(problems(*case))
        short = " and ".join(str(unconverged(solver, rows)) for solver in solvers)  # this also compiles them
        ours, theirs = in_turns(given.repeats, {each: partial(seconds_of, each, rows) for each in solvers}).values()
        ratio = spread(ratios(theirs, ours), ".1f")
        table.append([name, f"{len(rows):,}", spread(ours, ".3f"), spread(theirs, ".3f"), ratio, short])
    print_table(["Data", "Users", "Newton, s", "Projected gradient, s", "Ratio", "Unconverged"], table)


if __name__ == "__main__":
    main()
