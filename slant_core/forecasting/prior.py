"""What is expected of a user of whom nothing is known: the population's mean sentiment and mean rate."""

from collections.abc import Sequence

import numpy as np

from ..history.record import COUNT
from ..history.state import State
from ..model.bands import Expectation, normal_expectation, two_valued_expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats
from .result import Forecast


def prior_for(model: Model | None, state: State, users: Sequence[str], horizons: Floats) -> Forecast:
    shape = (len(horizons), len(users))
    expected = population_expectation(model, state)
    low, high, positive, negative = (np.full(shape, value) for value in expected[1:])
    return Forecast(
        users=users,
        time=state.time,
        horizons=horizons,
        opinion=np.full(shape, model.opinion_for(expected.mean) if model else expected.mean),
        intensity=np.full(shape, state.population().rate),
        low=low,
        high=high,
        p_positive=positive,
        p_negative=negative,
        is_prior=np.ones(len(users), dtype=bool),
    )


def population_expectation(model: Model | None, state: State) -> Expectation:
    population = state.population()
    mean = np.array(population.sentiment)
    if model and model.sentiment == "logistic":
        return two_valued_expectation(mean)
    normal = normal_expectation(mean, np.array(population.deviation))
    positive = np.array(population.positive_share)
    negative = np.minimum(normal.p_negative, 1 - positive) if state.everyone[COUNT] else 1 - positive
    return normal._replace(p_positive=positive, p_negative=negative)
