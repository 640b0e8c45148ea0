"""Ridge regressions shared by all users, with penalties chosen on later data than they were fitted on."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from ...hyperparameters.fitting import REGRESSIONS
from ...model.adaptive import Scale, error_size
from ...model.bands import TAIL
from ...numerics.arrays import Floats

_PROJECTIONS = 20
_CERTAIN = 40.0  # as log-odds: a stream without zeros has none
_NORMAL_SLOPE = 1.36  # of the log-odds in expected / size, if errors are normal


def shrunk_weights(features: Floats, targets: Floats, centre: Floats, penalties: Floats) -> Floats:
    """A column of weights per penalty, shrunk towards `centre`."""
    return _solve(features.T @ features, features.T @ targets, centre, penalties)


class Ridge(NamedTuple):
    """`predictions` are for the rows from the first cut on, each by weights fitted on earlier folds only."""

    weights: Floats
    predictions: Floats
    gram: Floats
    best_average: int


def fold_cuts(times: Floats) -> list[int]:
    """The rows at which each validation fold starts, with ties kept together. Too few rows have none."""
    if len(times) < REGRESSIONS.fewest_rows:
        return []
    starts = np.searchsorted(times, times[(np.array(REGRESSIONS.fold_starts) * len(times)).astype(int)])
    return sorted(set(starts.tolist()) - {0})


def validated_ridge(features: Floats, targets: Floats, cuts: Sequence[int], averages: int) -> Ridge:
    """The mean of two regressions. The first so many features are moving averages of the targets.

    One is shrunk towards zero, which is best where most is noise, and one towards the best of those averages,
    which is best on little data.
    """
    blocks = [slice(*bounds) for bounds in pairwise([0, *cuts, len(targets)])]
    grams = np.cumsum([features[block].T @ features[block] for block in blocks], axis=0)
    crosses = np.cumsum([features[block].T @ targets[block] for block in blocks], axis=0)
    errors = (np.diag(grams[-1]) - 2 * crosses[-1])[:averages]
    # Among averages that the data cannot tell apart, the longest memory is the safe one.
    best = int(np.flatnonzero(errors <= errors.min() + 1e-9)[-1])
    penalties = np.array(REGRESSIONS.penalties if cuts else [REGRESSIONS.unvalidated_penalty])
    weights = []
    predictions = []
    for centre in (np.zeros(features.shape[1]), np.eye(features.shape[1])[best]):
        paths = [_solve(gram, cross, centre, penalties) for gram, cross in zip(grams, crosses, strict=True)]
        ahead = [features[block] @ path for block, path in zip(blocks[1:], paths, strict=False)]
        validated = np.vstack(ahead) if cuts else features @ paths[0]
        chosen = _safest((validated - targets[-len(validated) :, None]) ** 2)
        weights.append(paths[-1][:, chosen])
        predictions.append(validated[:, chosen])
    shares = np.array([1 - REGRESSIONS.average_share, REGRESSIONS.average_share])
    return Ridge(shares @ weights, shares @ predictions, grams[-1], best)


def _safest(losses: Floats) -> int:
    """The last column whose loss is within chance of the least. The rows are in time order, and not independent."""
    blocks = min(REGRESSIONS.error_blocks, len(losses))
    sums = np.add.reduceat(losses, np.arange(blocks) * len(losses) // blocks)
    excess = sums - sums[:, [np.argmin(sums.sum(axis=0))]]
    standard_error = excess.std(axis=0) * blocks / np.sqrt(max(blocks - 1, 1))
    return int(np.flatnonzero(excess.sum(axis=0) <= REGRESSIONS.standard_errors * standard_error)[-1])


def heeding_newcomers(fit: Ridge, first_messages: Floats) -> Floats:
    """Make a first message count for at least a share of what it does in the best moving average.

    Each row is how one changes the features, with the sign of a positive one. A stream of regulars holds almost
    no first messages, so the regression alone can get even their sign wrong. The weights move in the direction
    that changes the other predictions least.
    """
    weights = fit.weights
    directions = np.linalg.solve(fit.gram + REGRESSIONS.unvalidated_penalty * np.eye(len(weights)), first_messages.T).T
    for _ in range(_PROJECTIONS):
        for change, direction in zip(first_messages, directions, strict=True):
            lack = max(REGRESSIONS.first_message_share * change[fit.best_average] - change @ weights, 0)
            weights = weights + direction * lack / max(change @ direction, 1e-100)
    return weights


def fit_trust(terms: Floats, residuals: Floats, folds: np.ndarray, centre: Floats) -> Floats:
    """The weights of the network's terms. They leave `centre` only if that clearly helps on folds left out."""
    penalties = np.array(REGRESSIONS.trust_penalties)
    losses = np.empty((len(residuals), len(penalties)))
    for fold in np.unique(folds):
        out = folds == fold
        path = shrunk_weights(terms[~out], residuals[~out], centre, penalties)
        losses[out] = (terms[out] @ path - residuals[out, None]) ** 2
    if _safest(losses) == len(penalties) - 1:
        return centre
    return shrunk_weights(terms, residuals, centre, penalties)[:, np.argmin(losses.sum(axis=0))]


def fit_uncertainty(scale: Scale, terms: Floats, expected: Floats, observed: Floats) -> tuple[Floats, Floats, Floats]:
    """A stage's `spread`, `band` and `polarity`, from out-of-sample predictions in time order."""
    errors = observed - expected
    spread = nnls(terms, np.abs(errors), maxiter=1000)[0]
    spread[0] = max(spread[0], REGRESSIONS.least_spread * np.abs(errors).mean() / max(terms[0, 0], 1e-100))
    size = error_size(terms, spread)
    recent = (errors / size)[len(errors) // 2 if len(errors) > 2 * REGRESSIONS.band_rows else 0 :]
    band = np.quantile(recent, [TAIL, 1 - TAIL], method="weibull")
    odds = scale.odds_terms(expected, size)
    positive = _log_odds(odds, observed > 0, _NORMAL_SLOPE)
    negative = _log_odds(odds[observed <= 0], observed[observed <= 0] < 0, 0.0)  # given that it is not positive
    return spread, np.array([min(band[0], 0), max(band[1], 0)]), np.append(positive, negative)


def _solve(gram: Floats, cross: Floats, centre: Floats, penalties: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    pull = vectors.T @ (cross - gram @ centre)
    return np.asarray(centre[:, None] + vectors @ (pull[:, None] / (np.maximum(values, 0)[:, None] + penalties)))


def _log_odds(terms: Floats, happened: np.ndarray, slope: float) -> Floats:
    """A logistic regression, shrunk towards this slope in the second term."""
    if happened.all():
        return np.array([np.log(len(terms) + 1) if slope else _CERTAIN, 0, 0])
    if not happened.any():
        return np.array([-np.log(len(terms) + 1), 0, 0])
    design = np.clip(terms, -30, 30)
    centre = np.array([0, slope, 0])
    # The logistic loss curves by at most a quarter, so steps with that curvature always descend.
    curvature = design.T @ design / 4 + np.eye(len(centre))
    weights = centre
    for _ in range(300):
        step = np.linalg.solve(curvature, design.T @ (happened - expit(design @ weights)) - (weights - centre))
        weights = weights + step
        if np.abs(step).max() < 1e-4:
            break
    return np.asarray(weights)
