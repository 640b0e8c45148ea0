"""Fitting the adaptive opinions. Whatever is judged is judged on later messages than it was fitted on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...features.inputs import OWN, FeatureInputs, features_of, lifetime_mean, own_average_count
from ...forecasting.network import ROUGH, Network
from ...hyperparameters.fitting import REGRESSIONS
from ...model.adaptive import NetworkView, Stage, blend
from ...model.parameters import Model, altered
from ...numerics.arrays import Floats, Ints, Progress, Sparse, square_matrix, with_weights
from ..estimation.opinions import fit_opinions
from ..estimation.problem import Window
from .rates import usual_rates
from .regression import fit_trust, fit_uncertainty, fold_cuts, heeding_newcomers, validated_ridge
from .seasonality import Calendar
from .stream import Stream

# Judging the network at a horizon takes one solution of its equations per origin, so origins are sampled.
_ORIGIN_CELLS = 50_000_000


class Fold(NamedTuple):
    """Rows `first:stop`, and SLANT as fitted on what came before them."""

    first: int
    stop: int
    network: Network
    posted: np.ndarray


class Trainer:
    """Learns a stage per horizon for `model`, whose α and A were fitted on the whole window."""

    def __init__(self, model: Model, stream: Stream, window: Window, graph: Sparse, calendar: Calendar) -> None:
        self.scale = stream.scale(model.sentiment == "logistic")
        self.fitted = list[Floats]()  # by stage, the sentiment that it expects of each row
        self._model = model
        self._stream = stream
        self._window = window
        self._graph = graph
        self._calendar = calendar
        self._unit = self.scale.deviation or 1.0
        self._rows = stream.rows
        self._cuts = fold_cuts(self._rows.time)
        affordable = min(REGRESSIONS.trust_origins, _ORIGIN_CELLS // (graph.nnz + 10 * graph.shape[0]))
        self._origins = affordable // max(len(self._cuts), 1)  # per fold

    def train(self, horizons: Sequence[float], ridge: float, progress: Progress) -> tuple[Stage, ...]:
        stages = list[Stage]()
        folds = [self._fold(*bounds, ridge) for bounds in pairwise([*self._cuts, len(self._rows)])]
        for horizon, inputs in zip(horizons, self._stream.inputs(horizons), strict=True):
            progress("Fitting the baseline", len(stages) / len(horizons))
            stages.append(self._stage(horizon, inputs, folds, stages[-1].trust if stages else np.zeros(2)))
            if not stages[0].trust.any() or not self._origins:
                folds = []  # a network that says nothing of the present says nothing of the future
        return tuple(stages)

    def _fold(self, first: int, stop: int, ridge: float) -> Fold:
        model = self._model
        earlier = replace(self._window, end=math.nextafter(self._rows.time[first], -math.inf))
        centre = centre_of(self._rows.sentiment[:first], model.sentiment)
        graph = self._graph
        if not self._origins:  # then only the present opinions of these rows' authors are asked for
            graph = rows_of(graph, self._rows.author[first:stop])
        path = fit_opinions(earlier, graph, model.sentiment, model.omega, np.array([ridge]), centre=centre)
        influence = square_matrix("A", with_weights(graph, path.weights[0]), graph.shape[0])
        then = altered(model, alpha=path.alpha[0], A=influence, B=sparse.csr_array(graph.shape))
        return Fold(
            first, stop, Network(then, usual_rates(earlier, self._calendar)), earlier.per_user(earlier.inside) > 0
        )

    def _stage(self, horizon: float, inputs: FeatureInputs, folds: Sequence[Fold], earlier_trust: Floats) -> Stage:
        scale = self.scale
        unit = self._unit
        rows = self._rows
        own_averages = own_average_count(inputs.traces.shape[-1] - 1)
        features = self._features(inputs.traces)
        # That state cannot be taken back to their origins.
        features[rows.time - horizon < self._stream.earlier.time] = 0
        fit = validated_ridge(features, (rows.sentiment - scale.mean) / unit, self._cuts, own_averages)
        self.fitted.append(scale.clip(scale.mean + unit * (features @ fit.weights)))
        judged = np.arange(len(rows) - len(fit.predictions), len(rows))
        expected = scale.mean + unit * fit.predictions
        trust = earlier_trust
        if folds:
            sampled, *view = map(np.concatenate, zip(*(self._network(fold, horizon) for fold in folds), strict=True))
            if horizon == 0 or len(sampled) >= REGRESSIONS.trust_rows:
                baseline = expected[sampled - judged[0]]
                terms = self._blend_terms(inputs.pick(sampled), baseline, NetworkView(*view))
                residuals = rows.sentiment[sampled] - baseline
                fold = np.searchsorted(self._cuts, sampled, "right")
                trust = fit_trust(terms / unit, residuals / unit, fold, earlier_trust)
                # The band needs the errors of the whole forecast, unless that is all but the baseline.
                if np.mean((terms @ trust) ** 2) > REGRESSIONS.negligible_network * np.mean(residuals**2):
                    judged = sampled
                    expected = baseline + terms @ trust
        expected = scale.clip(expected)
        uncertainty = fit_uncertainty(
            scale, scale.spread_terms(inputs.pick(judged), expected), expected, rows.sentiment[judged]
        )
        return Stage(heeding_newcomers(fit, self._first_messages(inputs)), trust, *uncertainty)

    def _features(self, traces: Floats) -> Floats:
        features = features_of(traces, self.scale.mean, self.scale.deviation, True)
        features /= self._unit
        return features

    def _first_messages(self, like: FeatureInputs) -> Floats:
        """How a strongly positive and a strongly negative first message change the features, the latter negated."""
        scale = self.scale
        signs = np.array([1.0, -1.0])
        traces = np.zeros((3, *like.traces.shape[1:]))
        traces[1:, OWN, 0] = scale.clip(scale.mean + REGRESSIONS.strong_message * scale.deviation * signs)[:, None]
        traces[1:, OWN, 1] = 1
        features = self._features(traces)
        return np.asarray((features[1:] - features[0]) * signs[:, None])

    def _blend_terms(self, inputs: FeatureInputs, baseline: Floats, network: NetworkView) -> Floats:
        """What each of the two trusts multiplies."""
        lifetime = lifetime_mean(inputs.traces, self.scale.mean)
        return np.column_stack(
            [blend(baseline, network.sentiment, lifetime, network.reliance, one) - baseline for one in np.eye(2)]
        )

    def _network(self, fold: Fold, horizon: float) -> tuple[Ints, Floats, Floats]:
        """Some of the fold's rows, what its SLANT expected of them, and the reliance on that."""
        model = fold.network.model
        rows = np.arange(fold.first, fold.stop)
        if horizon and model.A.nnz:
            distinct = np.unique(self._rows.time[rows])
            kept = distinct[np.linspace(0, len(distinct) - 1, self._origins).astype(int)]
            rows = rows[np.isin(self._rows.time[rows], kept)]
        users = self._rows.author[rows]
        origins = self._rows.time[rows] - horizon
        reach = min(horizon, REGRESSIONS.settled_half_lives * model.opinion_half_life)
        opinions, reliance = fold.network.from_origins(self._window.timelines, users, origins, reach, ROUGH)
        return rows, self.scale.clip(model.expected_sentiment(opinions)), reliance * fold.posted[users]


def rows_of(matrix: Sparse, users: Ints) -> Sparse:
    """The matrix with every other user's row empty."""
    asked = np.isin(np.arange(matrix.shape[0]), users)
    return square_matrix("the rows", sparse.diags_array(asked * 1.0) @ matrix, len(asked), copy=False)


def centre_of(sentiments: Floats, sentiment: str) -> float:
    """What α is shrunk towards."""
    return float(sentiments.mean()) if sentiment == "gaussian" else 0.0
