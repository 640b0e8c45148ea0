"""Fitting the adaptive part. Whatever is judged is judged on later messages than it was fitted on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data import Messages
from ...features.heard import Heard
from ...features.replay import heard_before
from ...forecasting.backtest import ROUGH, opinions_ahead
from ...model.adaptive import Adaptive, Scale, Stage
from ...model.parameters import Model
from ...numerics.arrays import Floats, Ints, Progress, Sparse, square_matrix, with_weights
from ..estimation.opinions import fit_opinions
from ..estimation.problem import Window
from .regression import fit_baseline, fit_trust, fit_uncertainty

_MAX_ROWS = 100_000
_FEWEST_ROWS = 20
_FOLD_STARTS = (0.4, 0.55, 0.7, 0.85)
_MAX_LEVELS = 25
# Judging the network at a horizon takes one solution of its equations per origin, so origins are sampled.
_MAX_ORIGINS = 1600
_ORIGIN_CELLS = 50_000_000
_ENOUGH_ROWS = 200
_SETTLED_HALF_LIVES = 12


class Fold(NamedTuple):
    """Rows `first:stop`, and SLANT as fitted on what came before them, with constant rates."""

    first: int
    stop: int
    model: Model
    posted: np.ndarray


def describe(sentiments: Floats, votes: bool) -> Scale:
    distinct = np.array([-1.0, 1.0]) if votes else np.unique(sentiments)
    discrete = votes or len(distinct) <= min(_MAX_LEVELS, len(sentiments) / 5)
    moments = (sentiments.mean(), sentiments.std(), distinct[0], distinct[-1])
    mean, deviation, lowest, highest = map(float, moments)
    return Scale(mean, deviation, lowest, highest, tuple(distinct.tolist()) if discrete else ())


class Trainer:
    """Learns a stage per horizon for `model`, whose α and A were fitted on the whole window."""

    def __init__(self, model: Model, messages: Messages, window: Window, graph: Sparse, half_lives: Sequence[float]):
        self._model = model
        self._messages = messages
        self._window = window
        self._graph = graph
        self._half_lives = tuple(sorted(map(float, half_lives)))
        inside = messages.through(window.end)[int(np.searchsorted(messages.time, window.start)) :]
        self._scale = describe(inside.sentiment, model.sentiment == "logistic")
        self._unit = self._scale.deviation or 1.0
        self._rows = inside[:: math.ceil(len(inside) / _MAX_ROWS)]
        times = self._rows.time
        starts = np.searchsorted(times, times[(np.array(_FOLD_STARTS) * len(times)).astype(int)])
        self._cuts = sorted(set(starts.tolist()) - {0}) if len(times) >= _FEWEST_ROWS else []
        affordable = min(_MAX_ORIGINS, _ORIGIN_CELLS // (graph.nnz + 10 * graph.shape[0]))
        self._origins = affordable // max(len(self._cuts), 1)  # per fold

    def train(self, ridge: float, newcomer_rates: tuple[float, float], progress: Progress) -> Adaptive:
        span = self._window.end - self._window.start
        stages = list[Stage]()
        horizons = (0.0, *(life for life in self._half_lives if life <= span / 4))
        folds = [self._fold(*bounds, ridge) for bounds in pairwise([*self._cuts, len(self._rows)])]
        for horizon in horizons:
            progress("Fitting the baseline", len(stages) / len(horizons))
            stages.append(self._stage(horizon, folds, stages[-1].trust if stages else np.zeros(2)))
            if not stages[0].trust.any() or not self._origins:
                folds = []  # a network that says nothing of the present says nothing of the future
        return Adaptive(
            half_lives=self._half_lives,
            scale=self._scale,
            horizons=horizons,
            stages=tuple(stages),
            newcomer_rates=newcomer_rates,
            graph=self._graph,
            posted=self._window.per_user(self._window.inside) > 0,
        )

    def _fold(self, first: int, stop: int, ridge: float) -> Fold:
        model = self._model
        end = math.nextafter(self._rows.time[first], -math.inf)
        earlier = replace(self._window, end=end)
        centre = centre_of(earlier, model.sentiment)
        graph = self._graph
        if not self._origins:  # then only the present opinions of these rows' authors are asked for
            asked = np.bincount(self._rows.author[first:stop], minlength=graph.shape[0]) > 0
            graph = square_matrix("the follow graph", sparse.diags_array(asked * 1.0) @ graph, len(asked))
        path = fit_opinions(earlier, graph, model.sentiment, model.omega, np.array([ridge]), centre=centre)
        counts = earlier.per_user(earlier.inside)
        parameters = {"alpha": path.alpha[0], "A": with_weights(graph, path.weights[0])}
        rates = {"mu": counts / (end - earlier.start), "B": sparse.csr_array(self._graph.shape)}
        return Fold(first, stop, replace(model, **parameters | rates), counts > 0)

    def _stage(self, horizon: float, folds: Sequence[Fold], earlier_trust: Floats) -> Stage:
        scale = self._scale
        unit = self._unit
        rows = self._rows
        heard = heard_before(self._messages, self._graph, self._half_lives, rows.author, rows.time - horizon)
        features = heard.features(scale.mean) / unit
        targets = (rows.sentiment - scale.mean) / unit
        weights, validated = fit_baseline(features, targets, self._cuts)
        judged = np.arange(len(rows) - len(validated), len(rows))
        expected = scale.mean + unit * validated
        trust = earlier_trust
        if folds:
            sampled, network = map(np.concatenate, zip(*(self._network(fold, horizon) for fold in folds), strict=True))
            if horizon == 0 or len(sampled) >= _ENOUGH_ROWS:
                baseline = expected[sampled - judged[0]]
                terms = np.nan_to_num(scale.blend_terms(_picked(heard, sampled), baseline, network))
                residuals = rows.sentiment[sampled] - baseline
                fold = np.searchsorted(self._cuts, sampled, "right")
                trust = fit_trust(terms / unit, residuals / unit, fold, earlier_trust)
                # The band needs the errors of the whole forecast, unless that is all but the baseline.
                if np.mean((terms @ trust) ** 2) > 0.02 * np.mean(residuals**2):
                    judged = sampled
                    expected = baseline + terms @ trust
        expected = scale.clip(expected)
        terms = scale.spread_terms(_picked(heard, judged), expected)
        return Stage(weights, trust, *fit_uncertainty(terms, expected, rows.sentiment[judged]))

    def _network(self, fold: Fold, horizon: float) -> tuple[Ints, Floats]:
        """Some of the fold's rows, and what its SLANT expected of them; NaN where it did not know the author."""
        model = fold.model
        rows = np.arange(fold.first, fold.stop)
        if horizon and model.A.nnz:
            distinct = np.unique(self._rows.time[rows])
            kept = distinct[np.linspace(0, len(distinct) - 1, self._origins).astype(int)]
            rows = rows[np.isin(self._rows.time[rows], kept)]
        users = self._rows.author[rows]
        reach = min(horizon, _SETTLED_HALF_LIVES * model.opinion_half_life)
        ahead = opinions_ahead(model, self._window.timelines, users, self._rows.time[rows] - horizon, reach, ROUGH)
        return rows, np.where(fold.posted[users], self._scale.clip(model.expected_sentiment(ahead)), np.nan)


def centre_of(window: Window, sentiment: str) -> float:
    """What α is shrunk towards."""
    return float(window.timelines.sentiment[window.inside].mean()) if sentiment == "gaussian" else 0.0


def _picked(heard: Heard, rows: Ints) -> Heard:
    return Heard(heard.traces[rows], heard.squares[rows])
