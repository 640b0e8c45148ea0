"""Simple seeded streams, to which a test does something."""

import numpy as np

from slant_core import Messages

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


def poisson_crowd(users, per_day, days, seed=0, pace=None, noise=0.3):
    """Users with fixed opinions. `pace` gives, for hours since the start, the share of the messages that is kept."""
    random = np.random.default_rng(seed)
    hours = random.uniform(0, 24 * days, random.poisson(users * per_day * days))
    if pace:
        hours = hours[random.random(len(hours)) < pace(hours)]
    authors = random.integers(users, size=len(hours))
    sentiments = random.normal(0, 0.3, users)[authors] + random.normal(0, noise, len(hours))
    return Messages.from_codes([f"u{n:04d}" for n in range(users)], authors, MONDAY + HOUR * hours, sentiments)


def daily(hours):
    """Busiest at 15:00, and a ninth of that at 3:00."""
    return (1 - 0.8 * np.cos(2 * np.pi * (hours - 3) / 24)) / 1.8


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
