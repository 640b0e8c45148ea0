"""Reading the adaptive part back. Everything is checked, since it may have been edited."""

import math
from collections.abc import Mapping
from dataclasses import fields
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from ..errors import InputError
from ..features.inputs import feature_count
from ..features.subjects import subject_feature_counts
from ..hyperparameters.serving import FEATURES
from ..numerics.arrays import Sparse, finite, positive, square_matrix
from .adaptive import ODDS_TERMS, SPREAD_TERMS, Adaptive, Responsive, Scale, Stage, SubjectPart, Tuning, rule_count
from .crowd import CrowdStage, SubjectProfile
from .learner_state import LearnerState
from .seasonality import WEEK_HOURS
from .time_zones import checked_time_zone

_LARGEST_DEVIATION = 1e150  # its square must be finite
_SHORTEST_WINDOW = 1e-9


def per_user_names(shared: Mapping[str, Any] | None) -> tuple[str, ...]:
    """The keys of `Adaptive.per_user` that go with this result of `Adaptive.shared`."""
    if not shared:
        return ()
    return ("posted", "usual") if shared.get("responsive") else ("posted",)


def read_adaptive(shared: Mapping[str, Any], graph: Sparse, per_user: Mapping[str, Any]) -> Adaptive:
    """The inverse of `Adaptive.shared` and `Adaptive.per_user`. The result takes over the graph."""
    try:
        responsive = msgspec.convert(shared.get("responsive"), Responsive | None)
        lives = tuple(positive("a half-life", life) for life in shared["half_lives"])
        features = feature_count(len(lives), responsive is not None)
        stages = tuple(_stage(stage, features, responsive is not None) for stage in shared["stages"])
        scale = _scale(shared["scale"])
        horizons = finite("horizons", shared["horizons"], len(stages))
        base, excitation = finite("newcomer_rates", shared["newcomer_rates"], 2).tolist()
        tuning = msgspec.convert(shared.get("tuning"), Tuning | None) if responsive else None
        rules = rule_count(lives, tuning.hyperparameters) if tuning else 0
        learnt = LearnerState.from_lists(shared["learnt"], len(stages), rules) if responsive else None
        subjects = _subjects(shared["subjects"], lives, len(stages)) if responsive and "subjects" in shared else None
    except (AttributeError, KeyError, TypeError, OverflowError, msgspec.ValidationError) as error:
        raise InputError(f"the adaptive part is incomplete: {error}") from None
    if not lives or not stages or horizons[0] != 0 or (np.diff(horizons) <= 0).any():
        raise InputError("the adaptive part needs half-lives, and horizons that rise from 0")
    if responsive:
        _check(responsive, lives, len(stages))
    if tuning:
        _check_tuning(tuning, len(stages))
    if base < 0:
        raise InputError("the adaptive part holds a negative rate")
    return Adaptive(
        half_lives=lives,
        scale=scale,
        horizons=tuple(horizons.tolist()),
        stages=stages,
        newcomer_rates=(base, excitation),
        responsive=responsive,
        learnt=learnt,
        subjects=subjects,
        stored_tuning=tuning,
        **read_per_user(graph, per_user),
    )


def read_per_user(graph: Sparse, per_user: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Adaptive` that are numbered like the users."""
    posted = finite("posted", per_user["posted"]) != 0
    usual = finite("usual", per_user["usual"], len(posted)) if "usual" in per_user else None
    if usual is not None and (usual < 0).any():
        raise InputError("the adaptive part holds a negative rate")
    graph = square_matrix("the follow graph", graph, len(posted), copy=False)
    return {"graph": graph, "posted": posted, "usual": usual}


def _stage(content: Mapping[str, Any], weights: int, responsive: bool) -> Stage:
    sizes = (weights, 2, SPREAD_TERMS, 2, 2 * ODDS_TERMS if responsive else 2)
    return Stage(*(finite(name, content[name], size) for name, size in zip(Stage._fields, sizes, strict=True)))


def _subjects(content: Mapping[str, Any], half_lives: tuple[float, ...], horizons: int) -> SubjectPart:
    stages = tuple(_stage(stage, sum(subject_feature_counts(len(half_lives))), True) for stage in content["stages"])
    if len(stages) != horizons:
        raise InputError("the subjects need a stage for each horizon")
    crowd = msgspec.convert(content["crowd"], tuple[CrowdStage, ...])
    _check_crowd(crowd, half_lives)
    learnt = {name: LearnerState.from_lists(each, horizons) for name, each in content["learnt"].items()}
    profiles = msgspec.convert(content.get("profiles", {}), dict[str, SubjectProfile])
    for profile in profiles.values():
        finite("a subject's cycle", profile.cycle, WEEK_HOURS if profile.cycle else 0)
        finite("a subject's profile", [profile.usual, *profile.widths])
    return SubjectPart(stages, crowd, learnt, profiles)


def _scale(content: Mapping[str, Any]) -> Scale:
    mean, deviation, lowest, highest = finite("scale", [content[field.name] for field in fields(Scale)[:-1]]).tolist()
    levels = tuple(finite("levels", content["levels"]).tolist())
    if not 0 <= deviation < _LARGEST_DEVIATION or lowest > highest:
        raise InputError("the adaptive part's scale has an impossible deviation or range")
    if levels and (levels != tuple(sorted(set(levels))) or (levels[0], levels[-1]) != (lowest, highest)):
        raise InputError("the adaptive part's levels must rise from its lowest sentiment to its highest")
    return Scale(mean, deviation, lowest, highest, levels)


def _check(responsive: Responsive, half_lives: tuple[float, ...], stages: int) -> None:
    if [len(stage.weights) for stage in responsive.rates] not in ([], [len(half_lives)] * stages):
        raise InputError("the rates need a stage for each horizon, with a weight for each half-life")
    if (np.diff(half_lives) <= 0).any():
        raise InputError("the adaptive part's half-lives must rise")
    seasonality = responsive.seasonality
    finite(
        "the seasonality",
        [*seasonality.profile, seasonality.usual, seasonality.began, *chain.from_iterable(seasonality.silences)],
    )
    if seasonality.timezone:
        checked_time_zone(seasonality.timezone)
    for stage in responsive.rates:
        finite("the rates' weights", [*stage.weights, stage.floor, stage.excitation])
    if not (0 <= responsive.weight_cap.share < math.inf and all(limit > 0 for limit in responsive.weight_cap[1:])):
        raise InputError("the caps on an author's weight must be positive")
    _check_crowd(responsive.crowd, half_lives)


def _check_tuning(tuning: Tuning, stages: int) -> None:
    hyperparameters = tuning.hyperparameters
    if hyperparameters.features != FEATURES:
        raise InputError("the hyperparameters of the features cannot be changed, since the weights are fitted to them")
    finite("the persistence", tuning.persistence, stages)
    finite("the discount", [tuning.discount.rate])
    for group in (hyperparameters.learning, hyperparameters.crowds):
        finite("the hyperparameters", msgspec.structs.astuple(group))


def _check_crowd(stages: tuple[CrowdStage, ...], half_lives: tuple[float, ...]) -> None:
    for stage in stages:
        if not (0 <= stage.horizon < math.inf and _SHORTEST_WINDOW <= stage.window < math.inf):
            raise InputError(f"a crowd cannot have a window of {stage.window} at a horizon of {stage.horizon}")
        blank = CrowdStage.default(stage.window, stage.horizon, half_lives)
        for part, like in ((stage.volume, blank.volume), (stage.mood, blank.mood)):
            finite("a crowd's weights", part.weights, len(like.weights))
            finite("a crowd's spread", part.spread, len(like.spread))
            finite("a crowd's band", part.band)
