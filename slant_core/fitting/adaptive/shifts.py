"""What the fitted messages' errors say of shifts: how alike those of one instant are, and how long one lasts."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from ...data import Messages
from ...forecasting.learner import Learner
from ...hyperparameters.fitting import REHEARSAL
from ...model.adaptive import Adaptive
from ...model.learner_state import NO_RULES
from ...numerics.arrays import Floats


def tie_correlation(times: Floats, errors: Floats) -> float:
    errors = errors - errors.mean()
    _, instant, sizes = np.unique(times, return_inverse=True, return_counts=True)
    products = (np.bincount(instant, errors) ** 2).sum() - errors @ errors
    alike = products / max(errors.var(), 1e-100) + REHEARSAL.tie_prior * REHEARSAL.tie_correlation
    return float(np.clip(alike / (sizes @ (sizes - 1) + REHEARSAL.tie_prior), 0, 1))


def with_persistence(adaptive: Adaptive, rows: Messages, expected: Sequence[Floats]) -> Adaptive:
    """For each horizon, the regression of a row's error on the shift that would have been carried to it.

    `expected` is by stage. A calm stream has no shifts to tell by, so theirs are taken to last.
    """
    assert adaptive.learnt is not None
    ones = np.ones(len(rows))
    learner = Learner(
        adaptive.learnt._replace(rules=NO_RULES), adaptive, adaptive.stages[0].band, False, rows.time, ones[:0]
    )
    present = np.tile(expected[0][:, None], len(expected))
    shifts = learner.take(slice(0, len(rows)), rows.sentiment, ones, present, ones).shift
    prior = REHEARSAL.persistence_prior * adaptive.scale.deviation**2 + 1e-100
    persistence = [1.0]
    for stage, horizon in list(enumerate(adaptive.horizons))[1:]:
        carried = shifts[np.searchsorted(rows.time, rows.time - horizon), stage]
        slope = (carried @ (rows.sentiment - expected[stage]) + prior) / (carried @ carried + prior)
        persistence.append(float(np.clip(slope, 0, 1)))
    return replace(adaptive, stored_tuning=msgspec.structs.replace(adaptive.tuning, persistence=tuple(persistence)))
