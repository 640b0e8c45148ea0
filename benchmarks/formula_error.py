"""How far the analytic forecast is from the mean of many simulations, by kind of model.

python -m benchmarks.formula_error [--runs N]
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from slant_core import follower_graph, forecast, forecast_by_simulation, random_model, simulate

from .common import options
from .figures import print_table

USERS = 30
HORIZONS = [3600, 21600]


def models():
    def build(**options):
        return random_model(follower_graph(USERS, 4, seed=0), influence=0.8, seed=0, **options)

    own = build(mutual=False)
    yield "Poisson", build(branching=0)
    yield "self-exciting, no cycles", replace(own, A=sparse.tril(own.A))
    yield "self-exciting, with cycles", own
    yield "self-exciting, self term in A", replace(own, A=own.A / 2 + 0.1 * sparse.eye_array(USERS))
    yield "mutually exciting", build()
    yield "votes, Poisson", build(branching=0, sentiment="logistic")
    yield "votes, mutually exciting", build(sentiment="logistic")


def main():
    runs = options(__doc__, runs=100_000).runs
    print(f"{USERS} users, {runs:,} runs, horizons 1h and 6h; the largest error over users and horizons")
    rows = []
    for name, model in models():
        past = simulate(model, 86400, seed=0)
        formula = forecast(model, past, HORIZONS)
        sampled = forecast_by_simulation(model, past, HORIZONS, runs=runs, seed=0)
        error = np.abs(formula.opinion - sampled.opinion)
        # The floors are the integrator's own accuracy, for values that do not vary between runs.
        opinions = (error / (sampled.opinion_error + 1e-6)).max()
        rates = (np.abs(formula.intensity - sampled.intensity) / (sampled.intensity_error + 1e-10)).max()
        rows.append([name, f"{error.max():.4f}", f"{opinions:.1f}", f"{rates:.1f}"])
    print_table(["Model", "Opinion", "In standard errors", "Intensity, in standard errors"], rows)


if __name__ == "__main__":
    main()
