"""A round, an author's update and a live lookup are one function: at one instant, in one context, they agree."""

import json
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import cache

import msgspec
import numpy as np
import pytest

from slant_core import Messages, fit, forecast
from slant_core.data import Subjects
from slant_core.forecasting.result import NUMBERS
from slant_core.forecasting.users import forecast_users, with_users_of
from tests.support import reference
from tests.support.crowds import DAY, HOUR, TOPICS
from tests.support.data import HORIZONS, community
from tests.support.publishing import rounds_held, status_of, step_until

NOW = (time.time() // DAY + 2) * DAY  # in the future, so that a live lookup is as of the newest message too


@cache
def case(kind):
    """A model whose users have an effect on each other, and its messages, which end just before NOW."""
    votes = {"sentiment": "logistic"} if kind == "votes" else {}
    follows, model, messages = community(users=40, days=3, influence=0.9, **votes)
    messages = replace(messages, time=messages.time - messages.time[-1] + NOW - 1)
    about = np.random.default_rng(0).choice(list(TOPICS), len(messages))
    if kind == "subjects":
        offsets = np.array([TOPICS[name] for name in about])
        messages = replace(messages, sentiment=messages.sentiment + offsets, subjects=Subjects.of(about.tolist()))
    if kind in ("adaptive", "subjects"):
        fitted = fit(messages[:-300], follows)
        scale = fitted.omega / model.omega
        return replace(fitted, A=model.A * scale), messages
    return None if kind == "prior" else model, messages


def news(random, model_users, at):
    """A few regulars, a newcomer, and someone who floods."""
    authors = [*random.choice(model_users, 6).tolist(), f"new{at}", *[f"bot{at}"] * int(random.integers(100, 300))]
    about = random.choice([*TOPICS, "unheard of"], len(authors)).tolist()
    times = at + np.sort(random.uniform(0, 60, len(authors)))
    return Messages.of(random.permutation(authors).tolist(), times, random.choice([-1.0, 1.0], len(authors)), about)


def deliver(stack, messages, kind):
    lists = messages.subjects.lists() if messages.subjects else [[]] * len(messages)
    stack.send_about((*row, list(about)) for row, about in zip(reference.rows_of(messages), lists, strict=True))
    stack.consume(max_ahead=9 * DAY, subject_field="about" if kind == "subjects" else None)


def numbers(record):
    return np.array([[each[name] for each in (record, *record["forecasts"].values())] for name in NUMBERS])


def in_column(forecast, column):
    return np.array([getattr(forecast, name)[:, column] for name in NUMBERS])


def assert_all_agree(stack, users, general, stances):
    """Their published records, their live lookups, and these forecasts of everyone."""
    expected = {(user, None): in_column(general, general.users.index(user)) for user in users}
    published = {(user, None): json.loads(stack.redis.get(stack.keys.forecast(user))) for user in users}
    for column, user in enumerate(stances.forecast.users if stances else ()):
        if user in users:
            subject = stances.names[stances.about[column]]
            expected[user, subject] = in_column(stances.forecast, column)
            published[user, subject] = json.loads(stack.redis.hget(stack.keys.stances(user), subject))
    for (user, subject), exact in expected.items():
        live = msgspec.to_builtins(stack.client.live(user, list(HORIZONS), subject, stale_after=HOUR))
        for record in (published[user, subject], live):
            assert record["as_of"] == general.time
            assert numbers(record) == pytest.approx(exact, rel=1e-9, abs=1e-12), (user, subject)


@pytest.mark.parametrize(
    "kind",
    ["prior", "paper", "votes", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("adaptive", "subjects"))],
)
def test_a_round_an_authors_update_and_a_live_lookup_agree(stack, monkeypatch, kind):
    for module in ("streamer.client.live", "streamer.store.output.context"):
        monkeypatch.setattr(f"{module}.SOLVED_ON_REQUEST", 0)
    model, messages = case(kind)
    random = np.random.default_rng(len(kind))
    deliver(stack, messages, kind)
    if model:
        stack.activate(model)
    stack.publisher().publish()
    deliver(stack, news(random, messages.users, NOW), kind)

    with closing(stack.publisher(stale_after=HOUR, refresh_every=HOUR)) as publisher:
        stack.clock.skip(2.5)  # after which the last publisher counts as gone
        step_until(publisher, lambda: status_of(stack)["messages"] == stack.applied())
        made = publisher._continuous._scheduler.latest
        assert_all_agree(stack, made.state.users, made.batch.forecast, made.batch.stances)

        with rounds_held(publisher):
            for step in range(1, 4):
                authors = random.choice(made.state.users, 5, replace=False).tolist()
                about = random.choice([*TOPICS, f"new {step}"], 5).tolist()
                later = Messages.of(authors, [NOW + 600 * step] * 5, random.choice([-1.0, 1.0], 5), about)
                deliver(stack, later, kind)
                step_until(publisher, lambda at=later.time[0], user=authors[0]: stack.client.get(user).as_of == at)
                state = stack.state().among(made.state.users)
                assert_all_agree(stack, authors, *forecast_users(model, made.context, state, made.forcing))


@pytest.mark.slow
def test_someone_who_begins_to_flood_is_down_weighted_before_the_next_round(stack):
    model, messages = case("adaptive")
    deliver(stack, messages, "adaptive")
    stack.activate(model)
    with closing(stack.publisher(stale_after=HOUR, refresh_every=HOUR)) as publisher:
        step_until(publisher, lambda: status_of(stack))
        made = publisher._continuous._scheduler.latest
        with rounds_held(publisher):
            for at, authors in ((NOW, ["bot"] * 300), (NOW + 60, ["u03"])):
                deliver(stack, Messages.of(authors, [at] * len(authors), [1.0] * len(authors)), "adaptive")
                step_until(publisher, lambda at=at, user=authors[0]: stack.client.get(user).as_of == at)
            served = numbers(msgspec.to_builtins(stack.client.get("u03")))
    state = with_users_of(model, stack.state())
    exact = forecast_users(model, made.context, state, made.forcing).general
    assert served == pytest.approx(in_column(exact, state.users.index("u03")), rel=1e-9)


@pytest.mark.parametrize("kind", ["paper", "votes"])
def test_at_any_horizon_a_live_lookup_by_a_small_model_is_the_librarys_forecast(stack, kind):
    model, messages = case(kind)
    deliver(stack, messages, kind)
    stack.activate(model)
    exact = forecast(model, messages, [0, 5400, 2 * DAY])
    live = stack.client.live("u07", ["90m", timedelta(days=2)], stale_after=HOUR)
    assert list(live.forecasts) == ["90m", "2d"] and not live.stale
    assert numbers(msgspec.to_builtins(live)) == pytest.approx(in_column(exact, exact.users.index("u07")), rel=1e-9)
