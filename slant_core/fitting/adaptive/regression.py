"""Ridge regressions shared by all users, with penalties chosen on later data than they were fitted on."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from ...features.heard import FEATURE_PRIORS, FEATURE_SOURCES, OWN
from ...model.adaptive import error_size
from ...model.bands import TAIL
from ...numerics.arrays import Floats

_PENALTIES = 10 ** np.arange(0, 6.1, 0.5)
_TRUST_PENALTIES = np.array([0.1, 1, 10, 100, 1000, np.inf])
_UNVALIDATED_PENALTY = 100.0


def shrunk_weights(features: Floats, targets: Floats, centre: Floats, penalties: Floats) -> Floats:
    """A column of weights per penalty, shrunk towards `centre`."""
    return _solve(features.T @ features, features.T @ targets, centre, penalties)


def fit_baseline(features: Floats, targets: Floats, cuts: Sequence[int]) -> tuple[Floats, Floats]:
    """The weights, and for the rows from `cuts[0]` on, predictions by weights fitted on earlier folds only.

    It is the mean of two regressions: one shrunk towards the population's mean, which is best where most
    is noise, and one towards the best moving average of the user's own posts, which is best on little data.
    """
    own = features.shape[1] * int((FEATURE_SOURCES == OWN).sum()) // len(FEATURE_SOURCES)
    blocks = [slice(*bounds) for bounds in pairwise([0, *cuts, len(targets)])]
    grams = np.cumsum([features[block].T @ features[block] for block in blocks], axis=0)
    crosses = np.cumsum([features[block].T @ targets[block] for block in blocks], axis=0)
    errors = (np.diag(grams[-1]) - 2 * crosses[-1])[:own]
    # Among averages that the data cannot tell apart, the longest memory is the safe one.
    best = int(np.flatnonzero(errors <= errors.min() + 1e-9)[-1])
    weights = []
    predictions = []
    for centre in (np.zeros(features.shape[1]), np.eye(features.shape[1])[best]):
        penalties = _PENALTIES if cuts else np.array([_UNVALIDATED_PENALTY])
        paths = [_solve(gram, cross, centre, penalties) for gram, cross in zip(grams, crosses, strict=True)]
        ahead = [features[block] @ path for block, path in zip(blocks[1:], paths, strict=False)]
        validated = np.vstack(ahead) if cuts else features @ paths[0]
        chosen = np.argmin(((validated - targets[-len(validated) :, None]) ** 2).sum(axis=0))
        weights.append(paths[-1][:, chosen])
        predictions.append(validated[:, chosen])
    return _heeding_newcomers(np.mean(weights, axis=0), grams[-1], best), np.mean(predictions, axis=0)


def _heeding_newcomers(weights: Floats, gram: Floats, best: int) -> Floats:
    """Make a first message count for at least a quarter of what it does in the best moving average.

    A stream of regulars holds almost no first messages, so the regression alone can get even their sign
    wrong. The weights move in the direction that changes the other predictions least.
    """
    first = np.repeat((FEATURE_SOURCES == OWN) / (1 + FEATURE_PRIORS), len(weights) // len(FEATURE_SOURCES))
    direction = np.linalg.solve(gram + _UNVALIDATED_PENALTY * np.eye(len(gram)), first)
    return np.asarray(weights + direction * max(first[best] / 4 - first @ weights, 0) / (first @ direction))


def fit_trust(terms: Floats, residuals: Floats, folds: np.ndarray, centre: Floats) -> Floats:
    """The weights of the network's terms. They leave `centre` only if that helps on folds left out."""
    losses = np.zeros(len(_TRUST_PENALTIES))
    for fold in np.unique(folds):
        out = folds == fold
        path = shrunk_weights(terms[~out], residuals[~out], centre, _TRUST_PENALTIES)
        losses += ((terms[out] @ path - residuals[out, None]) ** 2).sum(axis=0)
    # It must gain more than chance would: twice the variance of one residual.
    worth_it = losses.min() < losses[-1] * (1 - 2 / max(len(residuals), 1))
    return shrunk_weights(terms, residuals, centre, _TRUST_PENALTIES)[:, np.argmin(losses)] if worth_it else centre


def fit_uncertainty(terms: Floats, expected: Floats, observed: Floats) -> tuple[Floats, Floats, Floats]:
    """A stage's `spread`, `band` and `polarity`, from out-of-sample predictions in time order."""
    errors = observed - expected
    spread = nnls(terms, np.abs(errors), maxiter=1000)[0]
    spread[0] = max(spread[0], 0.05 * np.abs(errors).mean() / max(terms[0, 0], 1e-100))  # no user is certain
    size = error_size(terms, spread)
    recent = (errors / size)[len(errors) // 2 if len(errors) > 4000 else 0 :]
    band = np.quantile(recent, [TAIL, 1 - TAIL], method="weibull")
    return spread, np.array([min(band[0], 0), max(band[1], 0)]), _log_odds(expected / size, observed > 0)


def _solve(gram: Floats, cross: Floats, centre: Floats, penalties: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    pull = vectors.T @ (cross - gram @ centre)
    return np.asarray(centre[:, None] + vectors @ (pull[:, None] / (np.maximum(values, 0)[:, None] + penalties)))


def _log_odds(signal: Floats, positive: np.ndarray) -> Floats:
    """A logistic regression on one signal, shrunk towards what normal errors would give."""
    if np.ptp(positive.astype(int)) == 0:
        return np.array([(1 if positive[0] else -1) * np.log(len(signal) + 1), 0])
    design = np.column_stack([np.ones(len(signal)), np.clip(signal, -30, 30)])
    centre = np.array([0, 1.36])
    # The logistic loss curves by at most a quarter, so steps with that curvature always descend.
    curvature = design.T @ design / 4 + np.eye(2)
    weights = centre
    for _ in range(500):
        step = np.linalg.solve(curvature, design.T @ (positive - expit(design @ weights)) - (weights - centre))
        weights = weights + step
        if np.abs(step).max() < 1e-6:
            break
    return np.asarray(weights)
