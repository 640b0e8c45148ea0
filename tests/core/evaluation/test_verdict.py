"""The verdict of an evaluation, and the review's view of stances."""

from dataclasses import replace

import numpy as np
import pytest

from slant_core import State, evaluate, fit, forecast
from slant_core.data import Subjects
from slant_core.evaluation.review import Review
from slant_core.evaluation.verdict import findings
from slant_core.history.record import DEFAULT_HALF_LIVES
from slant_core.model.parameters import altered
from slant_core.model.seasonality import just_before
from slant_core.numerics.arrays import silent
from tests.support.crowds import DAY, HOUR, MONDAY, on_topics, poisson_crowd, scandal


@pytest.fixture(scope="module")
def stormy():
    """From the last day on, the scores on figs swing every three hours, and nobody can know which way."""
    messages = poisson_crowd(100, 12, 7)
    messages = replace(messages, subjects=Subjects.of(np.resize(["figs", "pears"], len(messages)).tolist()))
    for turn in range(16):
        messages = scandal(messages, "figs", MONDAY + 5 * DAY + 3 * HOUR * turn, 1 - 2 * (turn % 2))
    return messages, evaluate(messages, horizons=[0, 6 * HOUR], holdout=0.3, quick=True)


@pytest.mark.slow
def test_it_names_what_fails_on_each_subject_and_puts_that_first(stormy):
    found = findings(stormy[1])
    trusted = [each.is_trusted for each in found]
    assert trusted == sorted(trusted) and len(set(trusted)) == 2
    bad = [each.sentence for each in found if not each.is_trusted]
    assert any(each.startswith("On figs, do not trust") and "the bands of its mood (" in each for each in bad)
    assert any(
        each.startswith("Do not trust the bands of the crowd's mood: ") and "6 hours ahead" in each for each in bad
    )
    assert not any("On pears" in each and "bands" in each for each in bad)
    assert any(each.sentence.startswith("You can trust the crowd's volume") for each in found)


@pytest.mark.slow
def test_the_crowd_and_its_subjects_are_judged_as_they_are_served(stormy):
    messages, evaluation = stormy
    whole = evaluation.crowd.results[1]
    subject = evaluation.subjects[0]
    origin = float(just_before(whole.starts[20] - whole.horizon))
    served = forecast(evaluation.model, State.of(messages, at=origin), [whole.horizon])
    column = served.subjects.names.index(subject.name)
    assert whole.forecast.mood[20] == pytest.approx(served.crowd.mood[0])
    assert subject.crowd[1].forecast.volume_high[20] == pytest.approx(served.subjects.crowd.volume_high[0, column])


def test_the_review_refuses_a_model_whose_stances_are_wrong_only_ahead():
    messages = on_topics(3, users=100)
    active = fit(messages.before(MONDAY + 2 * DAY))
    subjects = active.adaptive.subjects
    now, *later = subjects.stages
    stages = (now, *(stage._replace(weights=-stage.weights) for stage in later))
    wrong = altered(active, adaptive=replace(active.adaptive, subjects=replace(subjects, stages=stages)))
    verdict = Review(active, State.empty(messages.users, DEFAULT_HALF_LIVES), messages).judge(wrong, [HOUR], silent)
    (ours_now, theirs_now), (ours, theirs) = verdict.losses.values()
    assert ours_now.mse == pytest.approx(theirs_now.mse) and ours.mse > 1.5 * theirs.mse
    assert not verdict.accepted
