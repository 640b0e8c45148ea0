"""The paper's synthetic experiments, as plots.

python -m benchmarks.paper_experiments [FOLDER]
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import slant_core as slant
from slant_core.numerics.arrays import with_weights
from slant_core.numerics.spectrum import abscissa

OMEGA, NU, BRANCHING = 100, 1, 0.5
SHAPES = ("assortative", "dissortative", "core-periphery")
SIZES = (10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000)


def paper_model(follows, random):
    """The paper's draws, except that B is scaled down from where it would explode."""
    users, graph = follows.users, follows.matrix(follows.users)
    excitable = graph + sparse.eye_array(len(users), format="csr")
    excitation = with_weights(excitable, random.random(excitable.nnz))
    return slant.Model(
        users=users,
        alpha=random.normal(size=len(users)),
        mu=random.random(len(users)),
        sigma=np.ones(len(users)),
        A=with_weights(graph, random.normal(size=graph.nnz)),
        B=excitation * BRANCHING * NU / abscissa(excitation),
        opinion_half_life=math.log(2) / OMEGA,
        rate_half_life=math.log(2) / NU,
    )


def estimation_errors(shape, sizes):
    """Per size, the mean squared error of (α, A) and of (μ, B)."""
    random = np.random.default_rng(0)
    follows = slant.kronecker_graph(shape, seed=random)
    truth, users, edges = paper_model(follows, random), len(follows.users), len(follows.follower)
    messages = slant.simulate(truth, 1.1 * sizes[-1] / slant.steady_state(truth).intensity.sum(), seed=random)
    lives = {"opinion_half_life": truth.opinion_half_life, "rate_half_life": truth.rate_half_life}
    for size in sizes:
        # A ridge of 1 is the prior that α and A were drawn from.
        model = slant.fit(messages[:size], follows, kind="paper", ridge=1, start=0, **lives)
        squares = {
            name: ((getattr(model, name) - getattr(truth, name)) ** 2).sum() for name in ("alpha", "A", "mu", "B")
        }
        yield (squares["alpha"] + squares["A"]) / (users + edges), (squares["mu"] + squares["B"]) / (2 * users + edges)


def plot_estimation(sizes=SIZES):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2)
    for shape in SHAPES:
        for panel, errors in zip(panels, np.array(list(estimation_errors(shape, sizes))).T, strict=True):
            panel.loglog(sizes, errors, "o-", label=shape)
    for panel, title in zip(panels, ("Opinions: α and A", "Rates: μ and B"), strict=True):
        panel.set(title=f"{title}, 512 users", xlabel="messages", ylabel="mean squared error")
        panel.legend()
    return figure


def two_camps(across, hawkes):
    """50 users in two camps, mostly positive and mostly negative, who weigh the other camp by `across`."""
    random, size = np.random.default_rng(1), 50
    camp = np.where(np.arange(size) < 30, 1, -1)
    together = camp[:, None] == camp
    edges = (random.random((size, size)) < np.where(together, 0.25, 0.2)) & ~np.eye(size, dtype=bool)
    weights, mu = edges * np.where(together, 1, across), random.uniform(0, 1, size)
    excited = np.isin(np.arange(size), random.choice(size, 3, replace=False)) & hawkes  # about 5% of users
    return slant.Model(
        users=[f"{number:02d}" for number in range(size)],
        alpha=random.normal(np.where(camp > 0, 0.3, -0.15), 0.1),
        mu=mu,
        sigma=np.full(size, 0.2),
        A=0.8 * weights / (np.abs(weights) @ mu)[:, None],
        B=np.diag(excited * random.uniform(0.3, 0.7, size)),
        opinion_half_life=math.log(2),
        rate_half_life=math.log(2),
    ), camp


def plot_dynamics(runs=500):
    figure, times = Figure(figsize=(9, 6.4), layout="constrained"), np.linspace(0, 30, 61)
    for panels, across, ties in zip(figure.subplots(2, 2), (1, -0.5), ("trust", "distrust"), strict=True):
        for panel, hawkes in zip(panels, (False, True), strict=True):
            model, camp = two_camps(across, hawkes)
            silence = slant.State.of(slant.Messages.of([], [], []), model.half_lives, at=0)
            formula = slant.forecast(model, silence, times).opinion
            sampled = slant.forecast_by_simulation(model, silence, times[::3], runs=runs, seed=0).opinion
            for side, colour in ((camp > 0, "tab:red"), (camp < 0, "tab:blue")):
                panel.plot(times, formula[:, side], color=colour, alpha=0.15, linewidth=0.7)
                (line,) = panel.plot(times, formula[:, side].mean(axis=1), color=colour)
                (dots,) = panel.plot(times[::3], sampled[:, side].mean(axis=1), "k.")
            panel.axhline(0, color="grey", linewidth=0.5)
            title = f"Mutual {ties}, {'Hawkes' if hawkes else 'Poisson'}: {slant.steady_state(model).reading}"
            panel.set(title=title, xlabel="time", ylabel="expected opinion")
    labels = ["formula: a camp's mean (thin: each user)", f"mean of {runs} simulations"]
    figure.legend([line, dots], labels, loc="outside lower center", ncols=2)
    return figure


def main():
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "plots")
    folder.mkdir(parents=True, exist_ok=True)
    for name, plot in (("estimation", plot_estimation), ("dynamics", plot_dynamics)):
        plot().savefig(folder / f"{name}.png", dpi=100)
        print(folder / f"{name}.png")


if __name__ == "__main__":
    main()
