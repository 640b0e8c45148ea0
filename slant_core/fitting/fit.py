"""From messages and a follow graph to a model."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse

from ..data import Follows, Messages
from ..errors import FitWarning, InputError
from ..forecasting.long_run import stability
from ..history.record import DEFAULT_HALF_LIVES
from ..model.parameters import Model, Sentiment
from ..numerics.arrays import Progress, Sparse, positive, silent, square_matrix, with_weights
from ..numerics.spectrum import radius_or
from .adaptive.rates import fit_pooled_rates
from .adaptive.training import Trainer, centre_of
from .diagnostics import rescaling_test
from .estimation.budget import affordable
from .estimation.opinions import fit_opinions, noise_levels
from .estimation.problem import Window, check_votes, observation_window
from .estimation.rates import Rates, fit_rates
from .estimation.selection import PENALTIES, choose_opinion_settings, identifiable, rank_rate_half_lives

Kind: TypeAlias = Literal["adaptive", "paper"]
Intensity: TypeAlias = Literal["poisson", "self", "hawkes"]


def fit(
    messages: Messages,
    follows: Follows | None = None,
    *,
    kind: Kind = "adaptive",
    intensity: Intensity = "hawkes",
    sentiment: Sentiment = "gaussian",
    opinion_half_life: float | None = None,
    rate_half_life: float | None = None,
    ridge: float | None = None,
    half_lives: Sequence[float] = DEFAULT_HALF_LIVES,
    start: float | None = None,
    end: float | None = None,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Model:
    """Fit a model of everyone who posts or is in the graph.

    `kind="paper"` is the paper's estimator, exactly. The default adds a baseline that moves with the stream,
    regularises the rates, and keeps the paper's opinions only as far as validation trusts them.

    Half-lives (from `half_lives`) and the ridge penalty that are not given are chosen by chronological
    validation. The likelihood covers `start` through `end`, by default the first through the last message;
    earlier messages count as history. A FitWarning reports an unstable or unconverged result.

    An `executor`, such as a Dask client's or a pool of processes, takes the per-user problems.
    """
    _check_choice("kind", kind, Kind)
    _check_choice("intensity", intensity, Intensity)
    _check_choice("sentiment", sentiment, Sentiment)
    if not len(half_lives):
        raise InputError("half_lives is empty")
    follows = follows or Follows.of([], [])
    users = sorted({*messages.users, *follows.users})
    messages = messages.among(users)
    window = replace(observation_window(messages, start, end), executor=executor)
    if sentiment == "logistic":
        check_votes(window.timelines.sentiment)
    graph = square_matrix("the follow graph", follows.matrix(users), len(users))
    graph, trimmed = affordable(graph, window.timelines.counts)
    excitable = _excitable(graph, intensity)

    candidates = identifiable([positive("a half-life", life) for life in half_lives], window)
    opinion_lives = _given_or("opinion_half_life", opinion_half_life, candidates)
    rate_lives = _given_or("rate_half_life", rate_half_life, candidates)
    centre = centre_of(window, sentiment) if kind == "adaptive" else 0.0
    opinion_half_life, ridge = choose_opinion_settings(
        window, graph, sentiment, opinion_lives, _given_or("ridge", ridge, PENALTIES), progress, centre
    )
    omega = math.log(2) / opinion_half_life
    report = partial(progress, "Fitting opinions")
    opinions = fit_opinions(window, graph, sentiment, omega, np.array([ridge]), report, centre)
    if kind == "adaptive":
        rate_half_life, mu, excitation, newcomer_rates, rates = fit_pooled_rates(
            window, excitable, rate_lives, progress
        )
    else:
        rate_half_life, rates = _best_stable_rates(window, excitable, rate_lives, progress)
        mu = rates.mu
        excitation = with_weights(excitable, rates.weights)
    residuals = window.timelines.sentiment - opinions.opinion[0]
    model = Model(
        users=users,
        alpha=opinions.alpha[0],
        mu=mu,
        sigma=noise_levels(window, residuals) if sentiment == "gaussian" else np.zeros(len(users)),
        A=with_weights(graph, opinions.weights[0]),
        B=excitation,
        opinion_half_life=opinion_half_life,
        rate_half_life=rate_half_life,
        sentiment=sentiment,
        info={
            "kind": kind,
            "intensity": intensity,
            "ridge": ridge,
            "messages": int(window.inside.sum()),
            "start": window.start,
            "end": window.end,
            "likelihood_gap": float(rates.gap.max()),
            "trimmed_users": trimmed,
            "unconverged_users": int((opinions.unconverged | rates.unconverged).sum()),
        },
    )
    del opinions, residuals, rates, excitation, excitable  # each is as large as the graph
    if kind == "adaptive":
        adaptive = Trainer(model, messages, window, graph, half_lives).train(ridge, newcomer_rates, progress)
        # Weights that no horizon trusts would only cost time in every publishing round.
        trusted = adaptive.stages[0].trust.any()
        model = replace(model, adaptive=adaptive, A=model.A if trusted else sparse.csr_array(graph.shape))
    _review(model, window)
    return model


def _best_stable_rates(
    window: Window, graph: Sparse, half_lives: Sequence[float], progress: Progress
) -> tuple[float, Rates]:
    """The fit with the best half-life whose rates do not explode; the best of all if every one does."""
    explosive = []
    for half_life in rank_rate_half_lives(window, graph, half_lives, progress):
        nu = math.log(2) / half_life
        rates = fit_rates(window, graph, nu, partial(progress, "Fitting rates"))
        if radius_or(0.9999, with_weights(graph, rates.weights / nu)) < 1:
            return half_life, rates
        explosive.append((half_life, rates))
    return explosive[0]


def _excitable(graph: Sparse, intensity: Intensity) -> Sparse:
    """The entries of B that may be positive."""
    if intensity == "poisson":
        return sparse.csr_array(graph.shape)
    own = sparse.eye_array(graph.shape[0], format="csr")
    return own if intensity == "self" else own + graph


def _review(model: Model, window: Window) -> None:
    verdict = stability(model)
    model.info.update(asdict(verdict), goodness_of_fit=asdict(rescaling_test(model, window)))
    if not verdict.stable:
        warnings.warn(f"the fitted model is unstable: {verdict}", FitWarning, stacklevel=3)
    if trimmed := model.info["trimmed_users"]:
        problem = "post and follow too much to be fitted whole; only their most active followees count"
        warnings.warn(f"{trimmed} users {problem}", FitWarning, stacklevel=3)
    if unconverged := model.info["unconverged_users"]:
        warnings.warn(f"the fit did not converge for {unconverged} users", FitWarning, stacklevel=3)


def _given_or(name: str, given: float | None, candidates: Sequence[float]) -> Sequence[float]:
    return candidates if given is None else [positive(name, given)]


def _check_choice(name: str, value: str, choices: object) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(get_args(choices))}")
