"""The model, the slow and obvious way: dense arrays and a direct sum for every value."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp


def rows_of(messages):
    names = [messages.users[author] for author in messages.author]
    return list(zip(names, messages.time.tolist(), messages.sentiment.tolist(), strict=True))


def record(rows, half_lives):
    """The stored record of these (user, time, sentiment) rows."""
    times, scores = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])
    weights = [0.5 ** ((times.max() - times) / half_life) for half_life in half_lives]
    totals = [len(rows), scores.sum(), (scores**2).sum(), (scores > 0).sum()]
    return np.array([times.min(), times.max(), *totals, *(w @ scores for w in weights), *(w.sum() for w in weights)])


def present(model, rows, at, strictly_before=False):
    """Every user's opinion and intensity at a time."""
    place = {user: index for index, user in enumerate(model.users)}
    sums, counts = np.zeros(len(place)), np.zeros(len(place))
    for user, time, sentiment in rows:
        if user in place and (time < at if strictly_before else time <= at):
            sums[place[user]] += sentiment * 0.5 ** ((at - time) / model.opinion_half_life)
            counts[place[user]] += 0.5 ** ((at - time) / model.rate_half_life)
    return model.alpha + model.A.toarray() @ sums, model.mu + model.B.toarray() @ counts


def expected(model, opinion, intensity, horizon, method="DOP853"):
    """The mean equations, solved by SciPy to far below the tested tolerance."""
    A, B, size = model.A.toarray(), model.B.toarray(), len(opinion)
    omega, nu = math.log(2) / model.opinion_half_life, math.log(2) / model.rate_half_life

    def slope(_, y):
        x, rate = y[:size], y[size:]
        said = np.tanh(x / 2) if model.sentiment == "logistic" else x
        return np.concatenate([omega * (model.alpha - x) + A @ (rate * said), nu * (model.mu - rate) + B @ rate])

    y = np.concatenate([opinion, intensity])
    if horizon:
        y = solve_ivp(slope, (0, horizon), y, method, rtol=1e-10, atol=np.repeat([1e-12, 1e-18], size)).y[:, -1]
    return y[:size], y[size:]


def trace_features(messages, user, sources, half_life, counts=False):
    """A row per message of the user and a column per source: its trace, from messages strictly before."""
    times = messages.time[messages.author == user]
    design = np.zeros((len(times), len(sources)))
    for column, source in enumerate(sources if len(times) else []):
        posts = messages[messages.author == source]
        age = times[:, None] - posts.time
        weights = np.where(age > 0, 0.5 ** (np.maximum(age, 0) / half_life), 0)
        design[:, column] = weights.sum(axis=1) if counts else weights @ posts.sentiment
    return design


def assert_records_match(records, model, rows, at, horizons):
    """Served records against the reference: 1e-6 now and 1e-4 ahead, absolute for opinion, relative for rate."""
    by_user = {record["user"]: record for record in records}
    assert len(records) == len(by_user) and by_user.keys() == set(model.users)
    ordered = [by_user[user] for user in model.users]
    assert {(record["as_of"], record["model"]) for record in ordered} == {(at, model.version)}
    now = present(model, rows, at)
    checks = [(ordered, now, 1e-6)]
    for label, seconds in horizons.items():
        checks.append(([record["forecasts"][label] for record in ordered], expected(model, *now, seconds), 1e-4))
    for served, (opinion, intensity), tolerance in checks:
        assert [entry["opinion"] for entry in served] == pytest.approx(opinion, abs=tolerance, rel=0)
        assert [entry["intensity"] for entry in served] == pytest.approx(intensity, rel=tolerance, abs=0)
