"""Towns, whose people have fixed opinions and post more by day than by night; and events to stage in any messages."""

import functools
from typing import NamedTuple

import msgspec
import numpy as np
import pytest

from slant_core import Messages, fit, scan
from slant_core.data import Subjects

from .crowds import DAY, HOUR, MONDAY, daily

RATES = {"trams": 100, "parks": 60, "taxes": 30}  # messages an hour, in the mean
TODAY = MONDAY + 7 * DAY
NOON = TODAY + 12 * HOUR


def town(days, seed=0, rates=RATES, users=300, cycles=None):
    """`cycles` gives some subjects another share of their peak, by the hours since the start."""
    random = np.random.default_rng(seed)
    opinions = random.normal(0, 0.3, users)
    times = []
    for subject, rate in rates.items():
        hours = random.uniform(0, 24 * days, random.poisson(1.8 * rate * 24 * days))
        times.append(MONDAY + HOUR * hours[random.random(len(hours)) < (cycles or {}).get(subject, daily)(hours)])
    about = np.repeat(np.arange(len(rates)), list(map(len, times)))
    authors = random.integers(users, size=len(about))
    sentiments = opinions[authors] + random.normal(0, 0.1, len(rates))[about] + random.normal(0, 0.25, len(about))
    subjects = Subjects(list(rates), np.arange(len(about) + 1), about)
    names = [f"u{number:04d}" for number in range(users)]
    return Messages.from_codes(names, authors, np.concatenate(times), sentiments, subjects)


@functools.cache
def calm_town():
    """A week and then a calm day, and a model of the week."""
    messages = town(8.05)
    return messages, fit(messages.before(TODAY), intensity="poisson")


def scan_today(messages, model=None, **options):
    warm_up = (len(messages.before(TODAY)) - 1) / len(messages)
    return scan(messages, model=model or calm_town()[1], warm_up=warm_up, **options)


class Staged(NamedTuple):
    subject: str
    start: float
    end: float


class Stage:
    """Changes to messages that each have one subject. Sizes are in standard deviations of the subject's sentiments."""

    def __init__(self, messages, seed=0):
        self._random = np.random.default_rng(seed)
        self._users = list(messages.users)
        self._names = list(messages.subjects.names)
        self._time = messages.time
        self._about = messages.subjects.codes
        self._author = messages.author.copy()
        self._sentiment = messages.sentiment.copy()
        self._calm = messages
        self._added = []

    def messages(self):
        parts = [(self._author, self._time, self._sentiment, self._about), *self._added]
        author, time, sentiment, about = map(np.concatenate, zip(*parts, strict=True))
        subjects = Subjects(self._names, np.arange(len(about) + 1), about)
        return Messages.from_codes(self._users, author, time, sentiment, subjects)

    def rows(self, subject, start=-np.inf, end=np.inf):
        return np.flatnonzero((self._about == self._code(subject)) & (self._time >= start) & (self._time < end))

    def deviation(self, subject):
        return self._calm.sentiment[self.rows(subject)].std()

    def change(self, subject, start, size, seconds=HOUR, count=None):
        """The same people say something else: for so long, or else in so many messages."""
        rows = self.rows(subject, start)[:count] if count else self.rows(subject, start, start + seconds)
        self._sentiment[rows] += size * self.deviation(subject)
        return Staged(subject, start, self._time[rows[-1]])

    def turnout(self, subject, start, sign, seconds=HOUR):
        """The fifth of the regulars who lean most that way write everything, and each says what they have before."""
        past = self.rows(subject, end=start)
        authors, sentiments = self._calm.author[past], self._calm.sentiment[past]
        counts = np.bincount(authors)
        regulars = np.flatnonzero(counts >= 5)
        leanings = sign * np.bincount(authors, sentiments)[regulars] / counts[regulars]
        keen = regulars[leanings >= np.quantile(leanings, 0.8)]
        rows = self.rows(subject, start, start + seconds)
        chances = np.isin(authors, keen) / counts[authors]
        repeated = self._random.choice(len(past), len(rows), p=chances / chances.sum())
        self._author[rows], self._sentiment[rows] = authors[repeated], sentiments[repeated]
        return Staged(subject, start, start + seconds)

    def surge(self, subject, start, count, seconds=HOUR):
        """So many more messages, like those of the week before."""
        repeated = self._random.choice(self.rows(subject, start - 7 * DAY, start), count)
        return self.add(subject, start, self._calm.author[repeated], self._calm.sentiment[repeated], seconds)

    def news(self, subject, start, accounts, size, seconds=HOUR):
        """Newcomers post once or twice, and differ as much as anyone."""
        authors = np.repeat(self.accounts(accounts), self._random.choice([1, 2], accounts, p=[0.75, 0.25]))
        usual = self._random.choice(self._calm.sentiment[self.rows(subject, end=start)], len(authors))
        return self.add(subject, start, authors, usual + size * self.deviation(subject), seconds)

    def brigade(self, subject, start, accounts, score, seconds=HOUR):
        """New accounts each post three to eight times, with nearly one score."""
        authors = np.repeat(self.accounts(accounts), self._random.integers(3, 9, accounts))
        return self.add(subject, start, authors, self._random.normal(score, 0.03, len(authors)), seconds)

    def accounts(self, count):
        first = len(self._users)
        self._users += [f"new{number}" for number in range(first, first + count)]
        return np.arange(first, first + count)

    def add(self, subject, start, authors, sentiments, seconds=HOUR, times=None):
        times = start + self._random.uniform(0, seconds, len(authors)) if times is None else times
        self._added.append((authors, times, sentiments, np.full(len(authors), self._code(subject))))
        return Staged(subject, start, start + seconds)

    def _code(self, subject):
        self._names += [subject] * (subject not in self._names)
        return self._names.index(subject)


def on(events, subject, kind=None):
    return [event for event in events if event.subject == subject and kind in (None, event.kind)]


def assert_same_events(found, expected):
    """Every field, with numbers equal but for rounding."""

    def approximately(value):
        if isinstance(value, dict):
            return {name: approximately(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(approximately, value))
        return pytest.approx(value, rel=1e-6, abs=1e-8) if isinstance(value, float) else value

    assert [event.id for event in found] == [event.id for event in expected]
    for one, other in zip(msgspec.to_builtins(found), msgspec.to_builtins(expected), strict=True):
        assert one == approximately(other)


def rows_of(messages):
    """As `Stack.send_about` takes them."""
    users = (messages.users[author] for author in messages.author)
    return list(zip(users, messages.time.tolist(), messages.sentiment.tolist(), messages.subjects.lists(), strict=True))
