"""The likelihood and the rescaled gaps, against quadrature."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_expit
from scipy.stats import kstest, norm

from slant_core import goodness_of_fit, log_likelihood
from slant_core.fitting.diagnostics import rescaling_test
from slant_core.fitting.estimation.problem import observation_window
from tests.support import reference
from tests.support.data import START, community


def integrated_rate(model, rows, user, start, end):
    cuts = sorted({start, end, *(time for _, time, _ in rows if start < time < end)})
    return sum(quad(lambda t: reference.present(model, rows, t)[1][user], *piece)[0] for piece in pairwise(cuts))


@pytest.mark.parametrize("sentiment", ["gaussian", "logistic"])
def test_the_likelihood_of_a_window_with_ties_and_history(sentiment):
    _, model, messages = community(users=4, days=0.3, sentiment=sentiment)
    messages = replace(messages, time=(messages.time - START) // 300 * 300)
    rows, (start, end) = reference.rows_of(messages), (6000, 21000)
    marks = times = 0
    for author, (_, time, score) in zip(messages.author, rows, strict=True):
        if start <= time <= end:
            opinion, rate = (values[author] for values in reference.present(model, rows, time, strictly_before=True))
            marks += norm.logpdf(score, opinion, 0.2) if sentiment == "gaussian" else log_expit(score * opinion)
            times += np.log(rate)
    times -= sum(integrated_rate(model, rows, user, start, end) for user in range(4))
    result = log_likelihood(model, messages, start, end)
    assert (result.sentiments, result.times, result.total) == pytest.approx((marks, times, marks + times), rel=1e-9)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_rescaling_statistic(stride):
    _, model, messages = community(users=3, days=0.3)
    messages = replace(messages, time=messages.time - START)
    rows, points, total = reference.rows_of(messages), [], 0
    for user in range(0, 3, stride):
        own = messages.time[(messages.author == user) & (messages.time >= 5000)]
        stretches = [integrated_rate(model, rows, user, *piece) for piece in pairwise([5000, *own, 26000])]
        points += list(total + np.cumsum(stretches)[:-1])
        total += sum(stretches)
    expected = kstest(np.diff(points, prepend=0), "expon")
    result = goodness_of_fit(model, messages, 5000, 26000)
    if stride > 1:
        result = rescaling_test(model, observation_window(messages, 5000, 26000), stride)
    assert (result.statistic, result.expected_messages) == pytest.approx((expected.statistic, total))
    assert result.p_value == pytest.approx(expected.pvalue, abs=0.02)


def test_impossible_messages_are_counted_and_the_result_stays_finite():
    _, model, messages = community(users=4, days=0.3)
    result = log_likelihood(replace(model, mu=model.mu * [0, 1, 1, 1], B=model.B * 0), messages)
    assert result.impossible == (messages.author == 0).sum() > 0 and np.isfinite(result.total)
