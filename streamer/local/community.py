"""The simulated community of the demo."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slant_core import Messages, Model, State, follower_graph, random_model, simulate
from slant_core.forecasting.long_run import feedback, steady_rates
from slant_core.numerics.arrays import Floats

SUBJECTS = ("transport", "housing", "schools", "football")
SCANDAL, RALLY, BRIGADE = SUBJECTS[:3]
BOT = "bot"  # with a number, the name of an account of a brigade
BURST_SECONDS = 2 * 3600

_HOUR = 3600
_DAY = 86400
_USERS = 200
_SHARES = (0.4, 0.3, 0.2, 0.1)  # of the messages, by subject
_MOODS = (0.05, -0.05, 0.0, 0.1)
_STANCE_SPREAD = 0.05
_SCANDAL_SIZE = 1.0
_SCANDAL_HALF_LIFE = 8 * _HOUR
_SWING = 0.7  # how far the seasonal factor is above its mean in the afternoon, and below it at night
_BUSIEST_HOUR = 15
_BURST_PACE = 4.0
_CAMPAIGN_SECONDS = 2 * _HOUR
_RALLY_USERS = 25
_RALLY_MESSAGES = 200
_BRIGADE_ACCOUNTS = 100
_BRIGADE_POSTS = 4
_BRIGADE_SCORE = (0.9, 0.02)  # its mean and deviation
_NEWCOMERS_PER_HOUR = 2.0
_NEWCOMER_SPREAD = 0.4
_REALIGNMENTS_TRIED = 20
_CAP = 1_000_000  # never reached; it spares each step the test for explosion
_MEMORY_HALF_LIVES = 40  # by then a message has faded below rounding


class _Post(NamedTuple):
    user: str
    time: float
    sentiment: float
    subject: str


class Community:
    """Regulars who follow the SLANT model on a clock that is slow at night, and newcomers who post once.

    A message is about one subject, which adds its mood and the author's stance on it to its sentiment.
    """

    def __init__(self, start: float, seed: int = 7) -> None:
        self.time = start
        self._random = np.random.default_rng(seed)
        self.follows = follower_graph(_USERS, 8, seed=self._random)
        self._model = random_model(self.follows, influence=0.9, seed=self._random)
        self._stances = self._random.normal(_MOODS, _STANCE_SPREAD, (_USERS, len(SUBJECTS)))
        self._scandal_broke = -math.inf
        self._burst_ends = -math.inf
        self._newcomers = 0
        self._bots = 0
        self._staged: list[_Post] = []
        # These two are on the regulars' own clock.
        self._lived = 0.0
        self._recent = Messages.from_codes(self._model.users, [], [], [])

    def shift(self) -> None:
        """A scandal about one subject breaks, and fades. Over it, half of the regulars change sides for good."""
        self._scandal_broke = self.time
        alpha = self._model.alpha
        signs = self._random.choice([-1, 1], (_REALIGNMENTS_TRIED, _USERS))
        realignments = alpha.mean() + signs * (alpha - alpha.mean())
        mood_moves = (realignments - alpha) @ _pull_on_mood(self._model)
        # The one that least moves the other subjects.
        self._model = replace(self._model, alpha=realignments[np.argmin(np.abs(mood_moves))])

    def burst(self) -> None:
        """For a while, everything happens several times as fast."""
        self._burst_ends = self.time + BURST_SECONDS

    def rally(self) -> None:
        """For a while, the regulars who are most negative speak up on one subject, and say what they always do."""
        recent = self._recent
        counts = np.bincount(recent.author, minlength=_USERS)
        usual = np.bincount(recent.author, recent.sentiment, _USERS) / np.maximum(counts, 1)
        authors = self._random.choice(np.argsort(usual)[:_RALLY_USERS], _RALLY_MESSAGES)
        stances = usual[authors] + self._stances[authors, SUBJECTS.index(RALLY)]
        users = [self._model.users[author] for author in authors]
        self._stage(users, self._random.normal(stances, self._model.sigma[authors]), RALLY)

    def brigade(self) -> None:
        """For a while, new accounts praise one subject again and again."""
        users = [f"{BOT}{self._bots + number}" for number in range(_BRIGADE_ACCOUNTS)] * _BRIGADE_POSTS
        self._bots += _BRIGADE_ACCOUNTS
        self._stage(users, self._random.normal(*_BRIGADE_SCORE, len(users)), BRIGADE)

    def advance(self, seconds: float) -> Messages:
        """The messages of the next stretch of simulated time."""
        minutes = np.linspace(self.time, self.time + seconds, math.ceil(seconds / 60) + 1)
        lived = self._lived + np.append(0, np.cumsum(self._pace(minutes[:-1]) * np.diff(minutes)))
        posts = self._regulars_until(lived[-1])
        newcomers = self._newcomers_between(lived[0], lived[-1])
        self.time += seconds

        users = [part.users[author] for part in (posts, newcomers) for author in part.author]
        times = np.interp(np.append(posts.time, newcomers.time), lived, minutes)
        subjects = self._random.choice(len(SUBJECTS), len(users), p=_SHARES)
        stances = np.vstack([self._stances[posts.author], np.tile(_MOODS, (len(newcomers), 1))])
        stances[:, SUBJECTS.index(SCANDAL)] -= _SCANDAL_SIZE * 0.5 ** (
            (times - self._scandal_broke) / _SCANDAL_HALF_LIFE
        )
        sentiments = np.append(posts.sentiment, newcomers.sentiment) + stances[np.arange(len(users)), subjects]
        written = map(_Post, users, times, sentiments, (SUBJECTS[subject] for subject in subjects))
        due = [*written, *(post for post in self._staged if post.time < self.time)]
        self._staged = [post for post in self._staged if post.time >= self.time]
        return Messages.of(*([getattr(post, name) for post in due] for name in _Post._fields))

    def _stage(self, users: list[str], sentiments: Floats, subject: str) -> None:
        times = self.time + self._random.uniform(0, _CAMPAIGN_SECONDS, len(users))
        self._staged += map(_Post, users, times, sentiments, [subject] * len(users))

    def _pace(self, times: Floats) -> Floats:
        daily = 1 + _SWING * np.cos(2 * np.pi * (times - _BUSIEST_HOUR * _HOUR) / _DAY)
        return np.where(times < self._burst_ends, _BURST_PACE * daily, daily)

    def _regulars_until(self, lived: float) -> Messages:
        state = State.of(self._recent, self._model.half_lives, at=self._lived)
        new = simulate(self._model, lived - self._lived, seed=self._random, start=state, max_messages=_CAP)
        self._lived = lived
        old = self._recent[self._recent.time > lived - _MEMORY_HALF_LIVES * max(self._model.half_lives)]
        authors = np.append(old.author, new.author)
        times = np.append(old.time, new.time)
        self._recent = Messages.from_codes(new.users, authors, times, np.append(old.sentiment, new.sentiment))
        return new

    def _newcomers_between(self, start: float, end: float) -> Messages:
        count = int(self._random.poisson(_NEWCOMERS_PER_HOUR * (end - start) / _HOUR))
        names = [f"new{self._newcomers + number}" for number in range(count)]
        self._newcomers += count
        times = self._random.uniform(start, end, count)
        return Messages.of(names, times, self._random.normal(self._model.alpha.mean(), _NEWCOMER_SPREAD, count))


def _pull_on_mood(model: Model) -> Floats:
    """How far the mean sentiment of all messages moves in the long run, for each user's α that moves by 1."""
    rates = steady_rates(model.B / model.nu, model.mu)
    settling = np.eye(_USERS) - feedback(model.A, rates).toarray() / model.omega
    return np.asarray(np.linalg.solve(settling.T, rates / rates.sum()))
