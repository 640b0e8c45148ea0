"""tick and hawkes-rs on the problem in one file; their times and tick's fit go to another."""

import sys
import time
import warnings

import numpy as np
from hawkes import multivariate
from tick.hawkes import HawkesExpKern, SimuHawkesExpKernels


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def main(source, target):
    problem = dict(np.load(source))
    mu, offspring, nu, span = problem["mu"], problem["offspring"], float(problem["nu"]), float(problem["span"])
    learner = HawkesExpKern(nu)  # its defaults: least squares, with a slight penalty
    events = [problem["time"][problem["author"] == user] for user in range(len(mu))]
    fit_seconds, _ = timed(lambda: learner.fit(events))
    rust_seconds, drawn = timed(lambda: multivariate.simulate(multivariate.Parameters(mu, offspring, nu), span, seed=1))
    simulation = SimuHawkesExpKernels(offspring, nu, mu, end_time=span, seed=1, verbose=False)
    tick_seconds, _ = timed(simulation.simulate)
    rates = {"hawkes_rs": sum(map(len, drawn)) / rust_seconds, "tick": simulation.n_total_jumps / tick_seconds}
    np.savez(target, fit_seconds=fit_seconds, mu=learner.baseline, offspring=learner.adjacency, **rates)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
