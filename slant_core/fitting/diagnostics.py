"""How well a model explains messages: the log-likelihood, and the time-rescaling test."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kolmogorov

from ..data import Messages
from ..errors import InputError
from ..forecasting.backtest import adaptive_outlooks
from ..model.parameters import Model
from ..numerics.arrays import positions, silent
from .estimation.problem import Window, check_votes, observation_window
from .estimation.selection import sentiment_loss


@dataclass(frozen=True)
class LogLikelihood:
    """The two independent parts, over the `possible` messages.

    A message is `impossible` if its author's rate is zero, or if her σ is zero. The true value would then
    not be finite, so such messages are counted instead of being added.
    """

    sentiments: float
    times: float
    possible: int
    impossible: int

    @property
    def total(self) -> float:
        return self.sentiments + self.times


@dataclass(frozen=True)
class GoodnessOfFit:
    """Kolmogorov-Smirnov, of the rescaled gaps against the unit exponential; a small p rejects the rates."""

    statistic: float
    p_value: float
    messages: int
    expected_messages: float


def log_likelihood(
    model: Model, messages: Messages, start: float | None = None, end: float | None = None
) -> LogLikelihood:
    """Of the messages by the model's users from `start` through `end`, by default the first through the last."""
    window = _window(model, messages, start, end)
    timelines = window.timelines
    author = timelines.author
    observed = timelines.sentiment
    rates = model.mu[author] + timelines.heard(model.B, timelines.tallies(model.nu))
    if model.adaptive:
        nowcast = adaptive_outlooks(model, messages.through(window.end), 0, 0.0, silent).mean
        known = positions(messages.users, model.users)[messages.through(window.end).author] >= 0
        opinions = model.opinion_for(nowcast[known][timelines.order])
    else:
        opinions = model.alpha[author] + timelines.heard(model.A, timelines.sums(model.omega))
    votes = model.sentiment == "logistic"
    possible = window.inside & (rates > 0) & (votes | (model.sigma[author] > 0))
    loss = sentiment_loss(model.sentiment, opinions[possible], observed[possible])
    if votes:
        check_votes(observed)
    else:
        variance = model.sigma[author[possible]] ** 2
        loss = (loss / variance + np.log(2 * math.pi * variance)) / 2
    times = np.log(rates[possible]).sum() - window.expected_counts(model.mu, model.B, model.nu).sum()
    count = int(possible.sum())
    return LogLikelihood(float(-loss.sum()), float(times), count, int(window.inside.sum()) - count)


def goodness_of_fit(
    model: Model, messages: Messages, start: float | None = None, end: float | None = None
) -> GoodnessOfFit:
    """If the rates are right, each user's messages form a unit Poisson process in her integrated rate."""
    return rescaling_test(model, _window(model, messages, start, end))


def rescaling_test(model: Model, window: Window) -> GoodnessOfFit:
    timelines = window.timelines
    inside = window.inside
    # ∫K dt = (N − K)/ν, where N is the undecayed count.
    excitation = timelines.heard(model.B, timelines.tallies(0.0)) - timelines.heard(
        model.B, timelines.tallies(model.nu)
    )
    earlier = model.B @ Window(timelines, float(timelines.time.min(initial=window.start)), window.start).exposure(
        model.nu
    )
    totals = window.expected_counts(model.mu, model.B, model.nu)
    # Users are laid end to end. Dropping each one's unfinished last gap instead would favour short gaps.
    origin = np.cumsum(totals) - totals - earlier
    rescaled = origin[timelines.author] + model.mu[timelines.author] * (timelines.time - window.start)
    gaps = np.diff((rescaled + excitation / model.nu)[inside], prepend=0)
    # By hand, because importing scipy.stats takes longer than most fits.
    below = -np.expm1(-np.sort(np.maximum(gaps, 0)))
    count = len(gaps)
    distance = float(np.abs(below - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    p_value = kolmogorov(distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count)))  # Stephens' correction
    return GoodnessOfFit(distance, float(p_value), count, float(totals.sum()))


def _window(model: Model, messages: Messages, start: float | None, end: float | None) -> Window:
    known = messages.among(model.users)
    if len(messages) and not len(known):
        raise InputError("none of the messages is by a user of the model")
    return observation_window(known, start, end)
