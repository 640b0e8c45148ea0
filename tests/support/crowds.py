"""Simple seeded streams, to which a test does something."""

from dataclasses import replace

import numpy as np

from slant_core import Messages
from slant_core.data import Subjects

HOUR = 3600.0
DAY = 86400.0
MONDAY = 1_700_438_400.0
OPINIONS = np.linspace(-0.6, 0.6, 50)
NAMES = [f"u{number:02d}" for number in range(50)]


def the_fifty(start, hours, seed=0, rate=1, opinions=OPINIONS, noise=0.2):
    """Fifty users with fixed opinions, who each post `rate` times in every hour from `start` hours on."""
    random = np.random.default_rng([seed, int(start)])
    slots, users = np.divmod(np.arange(int(hours * rate) * 50), 50)
    times = MONDAY + HOUR * (start + (slots + random.random(len(slots))) / rate)
    return Messages.from_codes(NAMES, users, times, opinions[users] + random.normal(0, noise, len(users)))


def poisson_crowd(users, per_day, days, seed=0, seasonal_factor=None, noise=0.3):
    """Users with fixed opinions. `seasonal_factor` gives, by hours since the start, the share that is kept."""
    random = np.random.default_rng(seed)
    hours = random.uniform(0, 24 * days, random.poisson(users * per_day * days))
    if seasonal_factor:
        hours = hours[random.random(len(hours)) < seasonal_factor(hours)]
    authors = random.integers(users, size=len(hours))
    sentiments = random.normal(0, 0.3, users)[authors] + random.normal(0, noise, len(hours))
    return Messages.from_codes([f"u{n:04d}" for n in range(users)], authors, MONDAY + HOUR * hours, sentiments)


def daily(hours):
    """Busiest at 15:00, and a ninth of that at 3:00."""
    return (1 - 0.8 * np.cos(2 * np.pi * (hours - 3) / 24)) / 1.8


def ballots(seed):
    """A hundred voters in two camps. All votes of a day carry its timestamp."""
    random = np.random.default_rng(seed)
    camps = np.where(np.arange(100) < 54, 1, -1)
    days = np.repeat(np.cumsum(random.integers(1, 7, 200)), random.integers(1, 5, 200))
    log_odds = (
        random.normal(1, 2, (len(days), 1)) + random.normal(0, 3, (len(days), 1)) * camps + random.normal(0, 0.5, 100)
    )
    votes = np.where(random.logistic(size=log_odds.shape) < log_odds, 1.0, -1.0)
    return Messages.of(np.tile(np.arange(100), len(days)), MONDAY + DAY * np.repeat(days, 100), votes.ravel())


def flood(user, count, start, seconds, sentiment):
    return Messages.of([user] * count, start + np.linspace(0, seconds, count), np.full(count, sentiment))


def joined(*parts):
    users = [part.users[author] for part in parts for author in part.author.tolist()]
    times, sentiments = (np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "sentiment"))
    if all(part.subjects is None for part in parts):
        return Messages.of(users, times, sentiments)
    lists = ([None] * len(part) if part.subjects is None else part.subjects.lists() for part in parts)
    return Messages.of(users, times, sentiments, [each for some in lists for each in some])


def shifted(messages, since, amount, until=np.inf):
    moved = messages.sentiment + amount * ((messages.time >= since) & (messages.time < until))
    return Messages(messages.users, messages.author, messages.time, moved, messages.subjects)


def of_users(result, users, name="opinion"):
    """By horizon and user."""
    return getattr(result, name)[:, [result.users.index(user) for user in users]]


TOPICS = {"apples": 0.3, "pears": -0.3, "plums": 0.0, "figs": 0.1, "dates": -0.1}


def on_topics(days, seed=0, users=300, per_day=5):
    """Each message has one topic, a tenth have a second and a tenth none. Each user has their own stance on each."""
    random = np.random.default_rng(seed)
    messages = poisson_crowd(users, per_day, days, seed, noise=0.2)
    first, second = random.integers(len(TOPICS), size=(2, len(messages)))
    stances = np.array(list(TOPICS.values())) + random.normal(0, 0.2, (users, len(TOPICS)))
    kinds = random.choice(3, len(messages), p=[0.1, 0.8, 0.1])
    names = list(TOPICS)
    about = [[names[one], names[other]][:kind] for one, other, kind in zip(first, second, kinds, strict=True)]
    added = np.choose(
        kinds,
        [0, stances[messages.author, first], (stances[messages.author, first] + stances[messages.author, second]) / 2],
    )
    return Messages(messages.users, messages.author, messages.time, messages.sentiment + added, Subjects.of(about))


def scandal(messages, subject, since, amount):
    hit = messages.subjects.has(subject) & (messages.time >= since)
    return replace(messages, sentiment=messages.sentiment + amount * hit)
