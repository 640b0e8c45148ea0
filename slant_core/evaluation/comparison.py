"""Two models side by side, on the latest messages."""

from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..fitting.estimation.problem import Window
from ..forecasting.backtest import adaptive_outlooks, network_sentiments
from ..history.timelines import Timelines
from ..model.parameters import Model
from ..numerics.arrays import Floats, Progress, positions

_BACKGROUND = 0.01  # of the mean rate, so that a message at a rate of zero is bad, but not infinitely


class Loss(NamedTuple):
    """Per message: the squared error of its sentiment, and minus the log-likelihood of its time."""

    mse: float
    timing: float


def compare(models: tuple[Model, Model], messages: Messages, first: int, progress: Progress) -> tuple[Loss, Loss]:
    """On the messages from row `first` on, each predicted from those strictly before it.

    Times are judged for the users whom both models know.
    """
    one, other = models
    shared = (positions(one.users, other.users) >= 0, positions(other.users, one.users) >= 0)
    losses = (
        Loss(_squared_error(model, messages, first, progress), _timing(model, messages, first, judged))
        for model, judged in zip(models, shared, strict=True)
    )
    return next(losses), next(losses)


def _squared_error(model: Model, messages: Messages, first: int, progress: Progress) -> float:
    if model.adaptive:
        expected = adaptive_outlooks(model, messages, first, 0.0, progress).mean
    else:
        expected = network_sentiments(model, messages, first, 0.0, progress)
        expected[np.isnan(expected)] = messages.sentiment[:first].mean()  # strangers are served the prior
    return float(np.mean((expected - messages.sentiment[first:]) ** 2))


def _timing(model: Model, messages: Messages, first: int, judged: np.ndarray) -> float:
    timelines = Timelines(messages.among(model.users))
    start = float(messages.time[first - 1])
    scored = (timelines.time > start) & judged[timelines.author]
    users = timelines.author[scored]
    times = timelines.time[scored]
    rates: Floats = model.mu[users] + timelines.heard_by(model.B, timelines.tallies(model.nu), users, times)
    background = _BACKGROUND * len(messages) / (len(messages.users) * np.ptp(messages.time))
    expected = Window(timelines, start, float(messages.time[-1])).expected_counts(model.mu, model.B, model.nu)
    return float((expected[judged].sum() - np.log(rates + background).sum()) / max(len(users), 1))
