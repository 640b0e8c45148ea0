"""What a forecast holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..frames import Tables, Tabular, brief_repr
from ..model.bands import Expectation
from ..model.crowd import Crowd
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints, finite
from .display import forecast_tables, plot_forecast

CROWD_WINDOW = 3600.0
NUMBERS = ("opinion", "intensity", "low", "high", "p_positive", "p_negative")


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectForecast:
    """What is expected on each subject.

    Attributes:
        names: The subjects that have messages.
        authors: By subject, how many users have posted on it.
        offset: By horizon and subject. Added to the opinion of a user who has not posted on it, it gives their stance.
        crowd: Of each subject's messages; its arrays are by horizon and subject.
        stances: A column for each user on each subject that they have posted on, so its `users` repeat. Its
            intensities are those of their messages on that subject.
        about: For each of those columns, the subject's index in `names`.
    """

    names: Sequence[str]
    authors: Ints
    offset: Floats
    crowd: Crowd
    stances: "Forecast"
    about: Ints

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(Tabular):
    """Arrays with a row per horizon and a column per user.

    `to_pandas`, `to_polars` and `to_arrow` give its tables: "users", "crowd", "subjects" and "stances".

    Attributes:
        users: The user ids, in the order of the columns.
        time: What the forecast is as of, in Unix seconds.
        horizons: Seconds after that time, in the order of the rows.
        opinion: The expected opinion.
        intensity: The expected rate, in messages per second.
        low: The sentiment of a message at that horizon lies from here to `high` nine times in ten.
        high: See `low`.
        p_positive: The chance that it is above zero.
        p_negative: The chance that it is below zero.
        is_prior: Per user, whether nothing is known of them, so that they get the population's values.
        diverged_at: If an unstable model runs away, after how many seconds. Later horizons repeat the values then.
        crowd: All messages together.
        subjects: None unless the history has subjects, and the model is an adaptive one that was fitted with them.
    """

    users: Sequence[str]
    time: float
    horizons: Floats
    opinion: Floats
    intensity: Floats
    low: Floats
    high: Floats
    p_positive: Floats
    is_prior: NDArray[np.bool_]
    diverged_at: float | None = None
    p_negative: Floats = field(default_factory=lambda: np.empty((0, 0)))
    crowd: Crowd | None = None
    subjects: SubjectForecast | None = None

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        if self.p_negative.shape != np.shape(self.p_positive):
            object.__setattr__(self, "p_negative", 1 - np.asarray(self.p_positive))

    def plot(self, users: Iterable[object] = (), ax: Any = None) -> Any:
        """Draw the crowd's mood with its band, and these users' opinions, on matplotlib axes, which it returns."""
        return plot_forecast(self, users, ax)

    def _tables(self) -> Tables:
        return forecast_tables(self, NUMBERS)


class Stances(NamedTuple):
    """A column of `forecast` for each pair, and the index in `names` of its subject."""

    forecast: Forecast
    names: Sequence[str]
    about: Ints

    def pick(self, columns: Ints) -> "Stances":
        return Stances(picked(self.forecast, columns), self.names, self.about[columns])


def picked(forecast: Forecast, columns: Ints) -> Forecast:
    """Of these users alone."""
    arrays = {name: getattr(forecast, name).take(columns, axis=-1) for name in (*NUMBERS, "is_prior")}
    users = [forecast.users[column] for column in columns.tolist()]
    return replace(forecast, users=users, crowd=None, subjects=None, **arrays)


def fill(result: Forecast, cells: tuple[int | slice, Ints | slice], opinion: Floats, expected: Expectation) -> None:
    result.opinion[cells] = opinion
    result.low[cells] = expected.low
    result.high[cells] = expected.high
    result.p_positive[cells] = expected.p_positive
    result.p_negative[cells] = expected.p_negative


def mean_sentiment(model: Model | None, opinion: Floats) -> Floats:
    """Of a message whose author has this forecast opinion. For votes, an opinion is log-odds."""
    return model.expected_sentiment(opinion) if model and model.sentiment == "logistic" else opinion


def checked_horizons(horizons: ArrayLike) -> Floats:
    ahead = finite("horizons", horizons)
    if not len(ahead) or (ahead < 0).any():
        raise InputError("give at least one horizon, and none that is negative")
    return ahead
