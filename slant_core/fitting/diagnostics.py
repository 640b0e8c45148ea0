"""How well a model explains messages: the log-likelihood, and the time-rescaling test."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import kolmogorov

from ..data import Messages
from ..errors import InputError
from ..forecasting.backtest import backtest_from_start
from ..forecasting.online import OnlineState
from ..forecasting.rates import Background, background_of
from ..history.timelines import Timelines
from ..model.parameters import Model
from ..numerics.arguments import checked
from ..numerics.arrays import Floats, positions
from .estimation.problem import Window, check_votes, observation_window
from .estimation.selection import sentiment_loss


@dataclass(frozen=True)
class LogLikelihood:
    """The two independent parts, over the `possible` messages.

    A message is `impossible` if its author's rate is zero, or if their σ is zero. The true value would then
    not be finite, so such messages are counted instead of being added.
    """

    sentiments: float
    times: float
    possible: int
    impossible: int

    @property
    def total(self) -> float:
        """The sum of the two parts."""
        return self.sentiments + self.times


@dataclass(frozen=True)
class GoodnessOfFit:
    """Kolmogorov-Smirnov, of the rescaled gaps against the unit exponential; a small p rejects the rates."""

    statistic: float
    p_value: float
    messages: int
    expected_messages: float


@checked
def log_likelihood(
    model: Model, messages: Messages, start: float | None = None, end: float | None = None
) -> LogLikelihood:
    """The log-likelihood of the messages by the model's users, with earlier ones as history.

    Args:
        model: Of any kind.
        messages: Those of other users count for an adaptive model's crowd alone.
        start: The Unix time from which they count; by default, the first's.
        end: The time through which they do; by default, the last's.

    Raises:
        InputError: The window holds no span of messages by the model's users, or votes are not -1 and 1.
    """
    window = _window(model, messages, start, end)
    timelines = window.timelines
    author = timelines.author
    observed = timelines.sentiment
    background = _background(model, timelines, window.start, window.end)
    rates = background.rates + timelines.followee_sums(model.B, timelines.tallies(model.nu))
    opinions = _nowcasts(model, messages.through(window.end), timelines)
    votes = model.sentiment == "logistic"
    possible = window.inside & (rates > 0) & (votes | (model.sigma[author] > 0))
    loss = sentiment_loss(model.sentiment, opinions[possible], observed[possible])
    if votes:
        check_votes(observed)
    else:
        variance = model.sigma[author[possible]] ** 2
        loss = (loss / variance + np.log(2 * math.pi * variance)) / 2
    times = np.log(rates[possible]).sum() - (background.totals + model.B @ window.exposure(model.nu)).sum()
    count = int(possible.sum())
    return LogLikelihood(float(-loss.sum()), float(times), count, int(window.inside.sum()) - count)


@checked
def goodness_of_fit(
    model: Model, messages: Messages, start: float | None = None, end: float | None = None
) -> GoodnessOfFit:
    """If the rates are right, each user's messages form a unit Poisson process in their integrated rate.

    The arguments and the errors are those of `log_likelihood`.
    """
    return rescaling_test(model, _window(model, messages, start, end))


def rescaling_test(model: Model, window: Window, stride: int = 1) -> GoodnessOfFit:
    """Of every so many users, among them at least one who posted in the window."""
    everyone = window.timelines
    nu = model.nu
    tested = (np.arange(len(everyone.counts)) - everyone.author[window.inside.argmax()]) % stride == 0
    own = everyone.only(tested)
    background = _background(model, own, window.start, window.end)
    # ∫K dt = (N − K)/ν, where N is the undecayed count.
    counted = everyone.followee_sums_at(model.B, everyone.totals(everyone.initial(nu)[1]), own.author, own.time)
    excitation = (counted - everyone.followee_sums_at(model.B, everyone.tallies(nu), own.author, own.time)) / nu
    before_start = model.B @ Window(everyone, min(everyone.since, window.start), window.start).exposure(nu)
    totals = (background.totals + model.B @ window.exposure(nu)) * tested
    # Users are laid end to end. Dropping each one's unfinished last gap instead would favour short gaps.
    origin = np.cumsum(totals) - totals - before_start
    inside = replace(window, timelines=own).inside
    gaps = np.diff((origin[own.author] + background.integrals + excitation)[inside], prepend=0)
    # By hand, because importing scipy.stats takes longer than most fits.
    below = -np.expm1(-np.sort(np.maximum(gaps, 0)))
    count = len(gaps)
    distance = float(np.abs(below - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    p_value = kolmogorov(distance * (math.sqrt(count) + 0.12 + 0.11 / math.sqrt(count)))  # Stephens' correction
    return GoodnessOfFit(distance, float(p_value), count, float(totals.sum()))


def _background(model: Model, timelines: Timelines, start: float, end: float) -> Background:
    return background_of(model, OnlineState.of(model).general, timelines, start, end)


def _nowcasts(model: Model, messages: Messages, timelines: Timelines) -> Floats:
    """The opinion behind each entry of the timelines, which hold these messages as far as the model knows them."""
    if model.adaptive is None:
        return model.alpha[timelines.author] + timelines.followee_sums(model.A, timelines.sums(model.omega))
    expected = backtest_from_start(model, messages, 0, 0.0).mean
    known = positions(messages.users, model.users)[messages.author] >= 0
    return model.opinion_for(expected[known][timelines.order])


def _window(model: Model, messages: Messages, start: float | None, end: float | None) -> Window:
    known = messages.among(model.users)
    if len(messages) and not len(known):
        raise InputError("none of the messages is by a user of the model")
    return observation_window(known, start, end)
