"""A few users' forecasts after new messages, beside the exact forecast of everyone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from slant_core import Messages, State, fit
from slant_core.forecasting.analytic import forecaster_for
from slant_core.forecasting.forecaster import Forecaster
from slant_core.forecasting.result import NUMBERS
from slant_core.forecasting.revision import Reviser
from slant_core.history.state import advanced, reordered
from tests.support.crowds import on_topics
from tests.support.data import community

HORIZONS = np.array([0, 3600, 21600.0])


@cache
def case(kind):
    if kind == "subjects":
        messages = on_topics(3, users=40, per_day=20)
        return fit(messages), messages
    votes = {"sentiment": "logistic"} if kind == "votes" else {}
    follows, model, messages = community(users=40, days=4, influence=0.95, **votes)
    return {"prior": None, "adaptive": kind == "adaptive" and fit(messages, follows)}.get(kind, model), messages


def revised_and_exact(kind, authors, about=None):
    """After a message by each of these, a minute after the forecast of everyone."""
    model, messages = case(kind)
    forecaster = forecaster_for(model) if model else Forecaster()
    users = list(dict.fromkeys([*forecaster.users, *messages.users]))
    before = State.of(messages.among(users))
    reviser = Reviser(forecaster, before, HORIZONS)
    reviser.prepare()

    everyone = list(dict.fromkeys([*users, *authors]))
    times = before.time + np.linspace(1, 60, len(authors))
    news = Messages.of(authors, times, [1.0] * len(authors), about).among(everyone)
    state = advanced(before.among(everyone), news, times[-1])
    rows = np.unique(news.author)[::-1]
    columns = np.where(np.arange(len(everyone)) < len(users), np.arange(len(everyone)), -1)
    nearby = np.append(rows, np.setdiff1d(np.append(reviser.heard_by(columns[rows]), reviser.loud(state)), rows))
    assert len(nearby) < len(users)
    part = reordered(state, nearby, [everyone[row] for row in nearby])
    if part.pairs is not None:
        part = replace(part, pairs=part.pairs[part.pairs.user < len(rows)])
    return *reviser.revised(part, columns[nearby], len(rows)), forecaster.forecast(state, HORIZONS), rows


@pytest.mark.parametrize("kind", ["prior", "paper", "votes", pytest.param("adaptive", marks=pytest.mark.slow)])
@pytest.mark.parametrize("authors", [["new"], ["u07", "u03", "new", "u07"]], ids=["a stranger", "several"])
def test_the_present_is_exact_and_the_future_close(kind, authors):
    revised, _, exact, rows = revised_and_exact(kind, authors)
    assert revised.users == [exact.users[row] for row in rows]
    assert revised.is_prior.tolist() == exact.is_prior[rows].tolist()
    for name in NUMBERS:
        assert getattr(revised, name)[0] == pytest.approx(getattr(exact, name)[0, rows], rel=1e-9)
    assert revised.opinion == pytest.approx(exact.opinion[:, rows], abs=0.02)
    assert revised.intensity == pytest.approx(exact.intensity[:, rows], rel=0.05)


@pytest.mark.slow
def test_a_flooder_is_muted_as_in_a_whole_forecast():
    revised, _, exact, rows = revised_and_exact("adaptive", ["bot"] * 300 + ["u03"])
    assert revised.opinion[0] == pytest.approx(exact.opinion[0, rows], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("newcomer", [False, True])
def test_stances_are_exact_for_known_and_new_subjects(newcomer):
    author = "new" if newcomer else case("subjects")[1].users[5]
    _, stances, exact, _ = revised_and_exact("subjects", [author] * 2, [["figs"], ["figs", "unheard of"]])
    whole = exact.subjects
    hers = {whole.names[code]: n for n, code in enumerate(whole.about) if whole.stances.users[n] == author}
    names = [stances.names[code] for code in stances.about]
    assert sorted(names) == sorted(hers) and "unheard of" in names
    for number in NUMBERS:
        expected = getattr(whole.stances, number)[:, [hers[name] for name in names]]
        assert getattr(stances.forecast, number) == pytest.approx(expected, rel=1e-7)
