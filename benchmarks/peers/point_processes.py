"""tick and hawkes-rs on the problem in one file; their times and tick's fit go to another.

As on the other side, each has run once before it is timed, and the fit may use every core.
"""

import os
import sys
import time
import warnings

import numpy as np
from hawkes import multivariate
from tick.hawkes import HawkesExpKern, SimuHawkesExpKernels


def timed(work, *arguments):
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def main(source, target):
    problem = dict(np.load(source))
    mu = problem["mu"]
    offspring = problem["offspring"]
    nu = float(problem["nu"])
    span = float(problem["span"])

    def fit(events):
        learner = HawkesExpKern(nu)  # its defaults: least squares, with a slight penalty
        learner._model_obj.n_threads = len(os.sched_getaffinity(0))  # the learner itself has no such option
        learner.fit(events)
        return learner

    def draw_in_rust(seconds):
        return sum(map(len, multivariate.simulate(multivariate.Parameters(mu, offspring, nu), seconds, seed=1)))

    def drawing_in_tick(seconds):
        return SimuHawkesExpKernels(offspring, nu, mu, end_time=seconds, seed=1, verbose=False)

    events = [problem["time"][problem["author"] == user] for user in range(len(mu))]
    fit(events[:2])
    draw_in_rust(span / 100)
    drawing_in_tick(span / 100).simulate()

    fit_seconds, learner = timed(fit, events)
    rust_seconds, drawn = timed(draw_in_rust, span)
    simulation = drawing_in_tick(span)
    tick_seconds, _ = timed(simulation.simulate)
    rates = {"hawkes_rs": drawn / rust_seconds, "tick": simulation.n_total_jumps / tick_seconds}
    np.savez(target, fit_seconds=fit_seconds, mu=learner.baseline, offspring=learner.adjacency, **rates)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
