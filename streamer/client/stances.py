"""A user's stance on a subject that they have not posted on: their own record, moved by the subject's offset."""

import math
from statistics import NormalDist
from typing import TypeVar

from msgspec.structs import replace

from ..errors import NotPublishedError
from ..schema import Outlook, SubjectSummary, UserForecast

Numbers = TypeVar("Numbers", Outlook, UserForecast)

_NORMAL = NormalDist()
_TAIL = 0.05  # beyond each end of a band
_DEVIATIONS_IN_BAND = -2 * _NORMAL.inv_cdf(_TAIL)


def no_subjects(namespace: str) -> NotPublishedError:
    return NotPublishedError(
        f"no subject is published in namespace {namespace!r}; that takes `slant consume --subject-field`, "
        "an adaptive model that was fitted with subjects, and `slant publish`"
    )


def presumed_stance(own: UserForecast, subject: str, summary: SubjectSummary | None) -> UserForecast:
    """A subject that nobody has posted on has no offset. The two records may be of rounds with other horizons."""
    if summary is None:
        offsets = dict.fromkeys(own.forecasts, 0.0)
    else:
        offsets = {label: outlook.offset for label, outlook in summary.forecasts.items()}
    later = {label: _moved(each, offsets[label]) for label, each in own.forecasts.items() if label in offsets}
    forecasts = {label: _on_scale(each, summary) for label, each in later.items()}
    now = _on_scale(_moved(own, summary.offset if summary else 0.0), summary)
    return replace(now, subject=subject, forecasts=forecasts, stale=own.stale or bool(summary and summary.stale))


def _on_scale(numbers: Numbers, summary: SubjectSummary | None) -> Numbers:
    if summary is None or summary.lowest is None or summary.highest is None:
        return numbers
    values = (numbers.opinion, numbers.low, numbers.high)
    opinion, low, high = (min(max(value, summary.lowest), summary.highest) for value in values)
    return replace(numbers, opinion=opinion, low=low, high=high)


def _moved(numbers: Numbers, offset: float) -> Numbers:
    moved = replace(numbers, opinion=numbers.opinion + offset, intensity=0.0)
    if not offset:
        return moved
    positive = numbers.p_positive
    negative = 1 - positive if numbers.p_negative is None else numbers.p_negative
    if {numbers.low, numbers.high} <= {-1, 1} and math.isclose(positive + negative, 1):
        up = _moved_vote(numbers.opinion, positive, offset)
        low = 1.0 if up > 1 - _TAIL else -1.0
        high = -1.0 if up < _TAIL else 1.0
        return replace(moved, low=low, high=high, p_positive=up, p_negative=1 - up)
    moved = replace(moved, low=numbers.low + offset, high=numbers.high + offset)
    if not (deviation := (numbers.high - numbers.low) / _DEVIATIONS_IN_BAND):
        return replace(moved, p_positive=float(moved.low > 0), p_negative=float(moved.low < 0))
    steps = offset / deviation
    return replace(moved, p_positive=_moved_chance(positive, steps), p_negative=_moved_chance(negative, -steps))


def _moved_vote(opinion: float, up: float, offset: float) -> float:
    """The offset has the opinion's unit, which is either the mean vote or the log-odds."""
    rule = min(_chance_from_mean, _chance_from_log_odds, key=lambda chance: abs(chance(opinion) - up))
    return rule(opinion + offset)


def _chance_from_mean(mean: float) -> float:
    return min(max((mean + 1) / 2, 0.0), 1.0)


def _chance_from_log_odds(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2


def _moved_chance(chance: float, deviations: float) -> float:
    """As it would move if sentiments were normal."""
    return _NORMAL.cdf(_NORMAL.inv_cdf(chance) + deviations) if 0 < chance < 1 else chance
