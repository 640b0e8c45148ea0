"""Forecasts by the paper's formulas."""

import numpy as np

from ..history.state import State
from ..model.bands import Expectation, normal_expectation, two_valued_expectation
from ..model.parameters import Model
from ..numerics.arrays import Floats, positions
from .forcing import Path
from .result import Forecast, fill


def fill_paper(result: Forecast, model: Model, state: State, path: Path) -> None:
    """Users whom the model does not know keep the prior."""
    columns = positions(model.users, state.users)
    wanted = columns < len(result.users)
    columns = columns[wanted]
    opinion = path.opinion[:, wanted]
    deviation = np.sqrt(model.sigma**2 + path.added_variance)[..., wanted]
    fill(result, (slice(None), columns), opinion, paper_expectation(model, opinion, deviation))
    result.intensity[:, columns] = path.intensity[:, wanted]
    result.is_prior[columns] = False


def paper_expectation(model: Model, opinion: Floats, deviation: Floats) -> Expectation:
    if model.sentiment == "logistic":
        return two_valued_expectation(model.expected_sentiment(opinion))
    return normal_expectation(opinion, deviation)
