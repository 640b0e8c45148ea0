"""The rate solver beside the paper's spectral projected gradient, both compiled, to the same duality gap.

python -m benchmarks.rate_solvers
"""

import math
import statistics
import time

import numpy as np
from scipy import sparse

from slant_core import follower_graph, random_model, simulate
from slant_core.fitting.estimation.linear import combine, dot, project
from slant_core.fitting.estimation.mixture import gap_allowed, solve_mixture
from slant_core.fitting.estimation.problem import observation_window
from slant_core.history.timelines import features
from slant_core.numerics.jit import kernel
from tests.support.data import DATA, REAL_SETS, real_set

MAX_STEPS, MEMORY = 20_000, 10


@kernel
def loss(rows, weights):
    return weights.sum() - np.log(combine(weights, rows)).sum()


@kernel
def spectral_projected_gradient(rows):
    """Birgin, Martínez and Raydan's method, with its non-monotone line search."""
    count = rows.shape[1]
    weights = np.full(len(rows), count / len(rows))
    gradient, recent = 1 - project(rows, 1 / combine(weights, rows)), np.full(MEMORY, loss(rows, weights))
    length, gap = 1.0, np.inf
    for step in range(MAX_STEPS):
        gap = count * math.log((1 - gradient).max() * weights.sum() / count)
        if gap <= gap_allowed(count):
            break
        direction, share = np.maximum(weights - length * gradient, 0) - weights, 1.0
        while True:
            value = loss(rows, weights + share * direction)
            if value <= recent.max() + 1e-4 * share * dot(gradient, direction) or share < 1e-15:
                break
            share /= 2
        moved = share * direction
        weights, recent[step % MEMORY] = weights + moved, value
        change = 1 - project(rows, 1 / combine(weights, rows)) - gradient
        gradient, curvature = gradient + change, dot(moved, change)
        length = min(max(dot(moved, moved) / curvature, 1e-10), 1e10) if curvature > 0 else 1e10
    return weights, gap


def problems(messages, follows, half_life):
    users, decay = sorted({*messages.users, *follows.users}), math.log(2) / half_life
    window = observation_window(messages.among(users), None, None)
    graph, lines = follows.matrix(users) + sparse.eye_array(len(users), format="csr"), window.timelines
    tallies, exposure = lines.tallies(decay), np.maximum(window.exposure(decay), 1e-100)
    for user in np.flatnonzero(lines.counts):
        sources = graph.indices[graph.indptr[user] : graph.indptr[user + 1]]
        rows = features(tallies, sources, lines.time[lines.start[user] : lines.start[user + 1]])
        yield rows / np.append(window.end - window.start, exposure[sources])[:, None]


def measure(solver, all_rows):
    solver(all_rows[0])
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        gaps = [solver(rows)[1] for rows in all_rows]
        seconds.append(time.perf_counter() - started)
    short = sum(not gap <= gap_allowed(rows.shape[1]) for gap, rows in zip(gaps, all_rows, strict=True))
    return statistics.median(seconds), short


def main():
    follows = follower_graph(500, 30, seed=0)
    cases = {"simulated": (simulate(random_model(follows, seed=0), 10 * 86400, seed=0), follows, 1200)}
    cases |= {name: (*real_set(name), 86400) for name in REAL_SETS if (DATA / name).is_dir()}
    print(f"{'data':10}{'users':>7}{'Newton s':>10}{'unconverged':>13}{'SPG s':>8}{'unconverged':>13}{'ratio':>7}")
    for name, case in cases.items():
        rows = list(problems(*case))
        (ours, short), (theirs, also) = measure(solve_mixture, rows), measure(spectral_projected_gradient, rows)
        print(f"{name:10}{len(rows):>7}{ours:>10.3f}{short:>13}{theirs:>8.3f}{also:>13}{theirs / ours:>7.1f}")


if __name__ == "__main__":
    main()
