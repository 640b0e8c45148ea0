"""Which forecasts can be trusted on the evaluated data, in plain sentences, with the bad news first."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..model.bands import TAIL
from .crowd import CrowdResult
from .measures import ADAPTIVE, Comparison
from .protocol import Evaluation, HorizonResult
from .subjects import SubjectEvaluation

_TOLERATED = 0.01  # by which a loss may exceed a baseline's
_TOLERATED_IN_NOISE = 0.05  # if chance could explain it
_COVERAGE = 1 - 2 * TAIL
_LEAST_COVERAGE = 0.85
_STANDARD_ERRORS = 2.5  # by which few values may fall short of it
_UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


class Finding(NamedTuple):
    is_trusted: bool
    sentence: str


class _Check(NamedTuple):
    """The outcome for one kind of forecast at one horizon."""

    is_passed: bool
    outcome: str


def findings(evaluation: Evaluation) -> list[Finding]:
    results = evaluation.results
    opinions = [Comparison(each.mse, each.best_baseline, each.coverage, len(evaluation.held_out)) for each in results]
    horizons = [each.horizon for each in results]
    checks = _of_messages("opinions", horizons, opinions) | {
        "the odds of a positive message": list(map(_odds, results))
    }
    if crowd := evaluation.crowd:
        checks |= _of_crowd("the crowd's", crowd.results) | {"users' rates": [_loss(0, crowd.users)]}
    found = [*_summed_up(checks), *_of_subjects(evaluation.subjects, horizons)]
    return sorted(found, key=lambda finding: finding.is_trusted)


def _of_subjects(subjects: Sequence[SubjectEvaluation], horizons: Sequence[float]) -> Iterator[Finding]:
    """What fails on each, and one sentence for all that passes."""
    sound = []
    for subject in subjects:
        checks = _of_messages("stances", horizons, subject.stances) | _of_crowd("its", subject.crowd)
        if failures := [
            f"{topic} ({outcomes})" for topic, each in checks.items() if (outcomes := _outcomes(each, False))
        ]:
            yield Finding(False, f"On {subject.name}, do not trust {_listed(failures)}.")
        else:
            sound.append(subject.name)
    if sound:
        yield Finding(True, f"On {_listed(sound)}, you can trust the stances, volume and mood, and their bands.")


def _of_messages(topic: str, horizons: Sequence[float], each: Sequence[Comparison]) -> dict[str, list[_Check]]:
    bands = [_band(*pair) for pair in zip(horizons, each, strict=True) if pair[1].covered_of]
    return {topic: list(map(_loss, horizons, each)), f"the bands of {topic}": bands}


def _of_crowd(whose: str, results: Sequence[CrowdResult]) -> dict[str, list[_Check]]:
    horizons = [each.horizon for each in results]
    volume = _of_messages(f"{whose} volume", horizons, [each.volume for each in results])
    return volume | _of_messages(f"{whose} mood", horizons, [each.mood for each in results])


def _summed_up(checks: dict[str, list[_Check]]) -> Iterator[Finding]:
    for topic, each in checks.items():
        for is_trusted, opening in ((False, "Do not trust"), (True, "You can trust")):
            if outcomes := _outcomes(each, is_trusted):
                yield Finding(is_trusted, f"{opening} {topic}: {outcomes}.")


def _outcomes(checks: Iterable[_Check], is_passed: bool) -> str:
    return "; ".join(check.outcome for check in checks if check.is_passed == is_passed)


def _loss(horizon: float, comparison: Comparison) -> _Check:
    ours = comparison.losses[ADAPTIVE]
    excess = _excess(ours.value, comparison.losses[comparison.best_baseline].value)
    is_noise = ours.low <= 0 <= ours.high
    outcome = f"{_when(horizon)} the error is {_beside(excess)} that of the best baseline, {comparison.best_baseline}"
    doubt = ", which chance could explain" if is_noise and abs(excess) > _TOLERATED else ""
    return _Check(excess <= (_TOLERATED_IN_NOISE if is_noise else _TOLERATED), outcome + doubt)


def _band(horizon: float, comparison: Comparison) -> _Check:
    coverage = comparison.coverage or 0.0
    by_chance = _COVERAGE - _STANDARD_ERRORS * math.sqrt(_COVERAGE * (1 - _COVERAGE) / comparison.covered_of)
    outcome = f"{_when(horizon)} the 90% band holds {coverage:.0%} of {comparison.covered_of:,}"
    return _Check(coverage >= min(_LEAST_COVERAGE, by_chance), outcome)


def _odds(result: HorizonResult) -> _Check:
    excess = _excess(result.brier, result.constant_brier)
    return _Check(excess <= _TOLERATED, f"{_when(result.horizon)} the Brier score is {_beside(excess)} a constant's")


def _excess(ours: float, theirs: float) -> float:
    return (ours - theirs) / max(theirs, 1e-12)


def _beside(excess: float) -> str:
    if abs(excess) < 0.0005:
        return "level with"
    if excess > 9:
        return "more than ten times"
    return f"{abs(excess):.1%} {'above' if excess > 0 else 'below'}"


def _when(horizon: float) -> str:
    if not horizon:
        return "for now"
    unit = next((name for name, seconds in _UNITS.items() if not horizon % seconds), "second")
    count = horizon / _UNITS[unit]
    return f"{count:g} {unit}{'' if count == 1 else 's'} ahead"


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
