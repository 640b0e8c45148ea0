"""Fitting the weights that all subjects share, to what the general opinions leave unexplained."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from ...data import Subjects
from ...features.subject_replay import SubjectReplay
from ...features.subjects import WITHIN_A_SUBJECT, state_on, subject_features
from ...history.past import HOUR
from ...hyperparameters.fitting import CROWD_FITS
from ...model.adaptive import Scale, Stage
from ...model.bands import TAIL
from ...model.crowd import CrowdStage, SubjectProfile
from ...model.crowd_rule import CrowdRule
from ...numerics.arrays import Floats
from .crowd import CrowdTrainer, Fitted, Watched
from .regression import fit_uncertainty, fold_cuts, validated_ridge
from .seasonality import Calendar, fit_subject_cycle
from .stream import Stream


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


def fit_subject_crowds(
    stream: Stream, about: Subjects, rule: CrowdRule, calendar: Calendar, origins: Floats
) -> tuple[tuple[CrowdStage, ...], dict[str, SubjectProfile]]:
    """From the busiest subjects, whose crowds are the ones that anyone looks at. Each of those gets a profile."""
    counts = np.bincount(about.codes)
    busiest = np.argsort(-counts, kind="stable")[: min(CROWD_FITS.busiest_subjects, np.count_nonzero(counts))].tolist()
    origins = origins[-(CROWD_FITS.most_subject_rows // len(busiest)) :]
    end = float(stream.messages.time[-1])
    crowds = []
    profiles = {}
    for name in (about.names[code] for code in busiest):
        messages = replace(stream.messages, subjects=None)[about.has(name)]
        crowds.append(Watched.of(state_on(name, stream.earlier), messages, WITHIN_A_SUBJECT, origins, rule.mean))
        profiles[name] = fit_subject_cycle(calendar, messages.time, stream.start, end)
    rule = rule.for_subjects(profiles, list(profiles) * len(origins))
    fits = list(CrowdTrainer(rule, calendar, crowds, end).stages())
    judged = [each for each in fits if each.stage.window == HOUR]
    volumes = _widths([each.volume for each in judged], len(crowds))
    moods = _widths([each.mood for each in judged], len(crowds))
    for name, widths in zip(profiles, zip(volumes, moods, strict=True), strict=True):
        profiles[name] = msgspec.structs.replace(profiles[name], widths=widths)
    return tuple(each.stage for each in fits), profiles


def _widths(fits: Sequence[Fitted], subjects: int) -> Iterator[float]:
    """For each subject, the factor at which the shared band would have held its share of that subject's windows."""
    reach = np.concatenate([each.reach for each in fits])
    subject = np.concatenate([each.rows for each in fits]) % subjects
    for own in (reach[subject == each] for each in range(subjects)):
        belief = len(own) / (len(own) + CROWD_FITS.subject_band_prior * len(fits))
        yield float(np.clip(np.quantile(own, 1 - 2 * TAIL), 0.1, 10) ** belief) if len(own) else 1.0
