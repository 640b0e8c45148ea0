"""Fitting the weights that all subjects share, to what the general opinions leave unexplained."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data import Subjects
from ...features.subject_replay import SubjectReplay
from ...features.subjects import WITHIN_A_SUBJECT, state_on, subject_features
from ...model.adaptive import Scale, Stage
from ...model.crowd import CrowdRule, CrowdStage
from ...numerics.arrays import Floats
from .crowd import CrowdTrainer, Watched
from .regression import fit_uncertainty, fold_cuts, validated_ridge
from .seasonality import Calendar
from .stream import Stream

_BUSIEST_SUBJECTS = 12
_MOST_CROWD_ROWS = 60_000


def fit_subject_stage(stream: Stream, about: Subjects, scale: Scale, horizon: float, general: Floats) -> Stage:
    """`about` belongs to the stream's messages, and `general` is what was expected of each of its rows."""
    rows = stream.rows
    assert rows.subjects is not None
    entries = rows.subjects.message
    unit = scale.deviation or 1.0
    inputs = SubjectReplay(stream.earlier, stream.messages, about, stream.weight_cap, scale.mean).inputs(
        rows, rows.subjects, horizon
    )
    features = subject_features(*inputs, scale.mean, scale.deviation) / unit
    features[rows.time[entries] - horizon < stream.earlier.time] = 0
    observed = rows.sentiment[entries]
    averages = 2 * inputs.pair.shape[-1]
    fit = validated_ridge(features, (observed - general[entries]) / unit, fold_cuts(rows.time[entries]), averages)
    judged = np.arange(len(entries) - len(fit.predictions), len(entries))
    expected = scale.clip(general[entries[judged]] + unit * fit.predictions)
    terms = scale.spread_terms(inputs.author.pick(judged), expected)
    return Stage(fit.weights, np.zeros(2), *fit_uncertainty(scale, terms, expected, observed[judged]))


def fit_subject_crowd(
    stream: Stream, about: Subjects, rule: CrowdRule, calendar: Calendar, origins: Floats
) -> Sequence[CrowdStage]:
    """From the busiest subjects, whose crowds are the ones that anyone looks at."""
    counts = np.bincount(about.codes)
    busiest = np.argsort(-counts, kind="stable")[: min(_BUSIEST_SUBJECTS, np.count_nonzero(counts))].tolist()
    origins = origins[-(_MOST_CROWD_ROWS // len(busiest)) :]
    crowds = []
    for name in (about.names[code] for code in busiest):
        messages = replace(stream.messages, subjects=None)[about.has(name)]
        crowds.append(Watched.of(state_on(name, stream.earlier), messages, WITHIN_A_SUBJECT, origins, rule.mean))
    return list(
        CrowdTrainer(replace(rule, of_subjects=True), calendar, crowds, float(stream.messages.time[-1])).stages()
    )
