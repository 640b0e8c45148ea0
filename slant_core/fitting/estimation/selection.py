"""Half-lives and the penalty, chosen by fitting on the past and scoring on what follows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...features.author_weights import author_weights_by_count
from ...hyperparameters.fitting import SELECTION
from ...model.parameters import Sentiment
from ...numerics.arrays import Floats, Progress, Sparse, share, with_weights
from .opinions import fit_opinions
from .problem import Window
from .rates import fit_rates
from .shards import sample


class Split(NamedTuple):
    training: Window
    validation: Window


def split(window: Window) -> Split | None:
    """The earlier and the later messages, with ties kept together; None if there are too few."""
    times = np.sort(window.timelines.time[window.inside])
    if len(times) < SELECTION.fewest_messages:
        return None
    # Both parts must span some time, also where the last messages are one large tie.
    last_before_end = max(int(np.searchsorted(times, window.end)) - 1, 0)
    cut = float(times[min(int((1 - SELECTION.held_out) * len(times)), last_before_end)])
    if cut <= times[0]:
        return None
    return Split(replace(window, end=math.nextafter(cut, -math.inf)), replace(window, start=cut))


def identifiable(half_lives: Sequence[float], window: Window) -> list[float]:
    """Those that decay within the window."""
    longest = (window.end - window.start) / SELECTION.half_lives_in_window
    return [life for life in sorted(half_lives) if life <= longest] or [min(half_lives)]


def choose_opinion_settings(
    window: Window,
    graph: Sparse,
    sentiment: Sentiment,
    half_lives: Sequence[float],
    penalties: Sequence[float],
    progress: Progress,
    centre: float,
    caps_weights: bool = False,
) -> tuple[float, float]:
    """The half-life and the penalty with the least validation loss."""
    parts = None
    if len(half_lives) * len(penalties) > 1:
        window, graph = sample(window, graph)
        parts = split(window)
    if parts is None:
        return _middle(half_lives), penalties[0] if len(penalties) == 1 else SELECTION.unvalidated_penalty
    half_lives = half_lives if graph.nnz else [_middle(half_lives)]
    held_out = np.flatnonzero(parts.validation.inside)
    observed = window.timelines.sentiment[held_out]
    weights = (
        author_weights_by_count(window.per_user(parts.validation.inside))[window.timelines.author[held_out]]
        if caps_weights
        else np.ones(len(observed))
    )
    losses = np.empty((len(half_lives), len(penalties)))
    for row, half_life in enumerate(half_lives):
        report = share(progress, "Choosing the opinion half-life", row, len(half_lives))
        decay = math.log(2) / half_life
        path = fit_opinions(parts.training, graph, sentiment, decay, np.array(penalties), report, centre)
        losses[row] = sentiment_loss(sentiment, path.opinion[:, held_out], observed) @ weights
    row, column = divmod(int(np.argmin(losses)), len(penalties))
    return half_lives[row], penalties[column]


def rank_rate_half_lives(window: Window, graph: Sparse, half_lives: Sequence[float], progress: Progress) -> list[float]:
    """The half-lives by their validation likelihood, best first."""
    parts = None
    if len(half_lives) > 1 and graph.nnz:
        window, graph = sample(window, graph)
        parts = split(window)
    if parts is None:
        return [_middle(half_lives)]
    scores = []
    for done, half_life in enumerate(half_lives):
        report = share(progress, "Choosing the rate half-life", done, len(half_lives))
        decay = math.log(2) / half_life
        rates = fit_rates(parts.training, graph, decay, report)
        scores.append(held_out_likelihood(parts, rates.mu, with_weights(graph, rates.weights), decay))
    return [half_lives[i] for i in np.argsort(np.negative(scores), kind="stable")]


def held_out_likelihood(parts: Split, mu: Floats, excitation: Sparse, decay: float) -> float:
    """The log-likelihood of the validation times, with a little of the population's rate mixed in.

    Maximum likelihood gives some users a rate of exactly zero; unmixed, one message of theirs would
    score minus infinity for every candidate alike.
    """
    training, validation = parts
    timelines = validation.timelines
    inside = validation.inside
    background = training.inside.sum() / (validation.population * (training.end - training.start))
    rates = mu[timelines.author[inside]] + timelines.followee_sums(excitation, timelines.tallies(decay))[inside]
    span = validation.end - validation.start
    expected = validation.expected_counts(mu, excitation, decay).sum()
    mixed_in = SELECTION.background
    mixed = (1 - mixed_in) * rates + mixed_in * background
    return float(np.log(mixed).sum() - (1 - mixed_in) * expected - mixed_in * background * validation.population * span)


def sentiment_loss(sentiment: Sentiment, opinion: Floats, observed: Floats) -> Floats:
    return np.logaddexp(0, -observed * opinion) if sentiment == "logistic" else (opinion - observed) ** 2


def _middle(half_lives: Sequence[float]) -> float:
    return half_lives[len(half_lives) // 2]
