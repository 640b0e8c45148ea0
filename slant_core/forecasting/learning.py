"""Going through messages in their own time: predict each, score the prediction, and learn from it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..data import Messages
from ..features.ties import mixed_ties
from ..history.state import State
from ..model.adaptive import Adaptive
from ..model.learner_state import Adjustment, LearnerState
from ..model.parameters import Model
from ..numerics.arrays import Floats, Ints
from .learner import Learner
from .online import COMMON, OnlineState
from .replayed import Replayed

_LEAST_WEIGHT = 1e-4
_NONE = np.empty(0, np.int64)


class Progressive(NamedTuple):
    """What the general learner made of some messages. The last four have an entry for each that it learnt from."""

    learnt: LearnerState
    adjustments: Adjustment  # strictly before each of the moments asked for
    rows: Ints
    weights: Floats
    expected: Floats  # by stage, the sentiment that was expected of it, less the shift
    widths: Floats


def learn(
    model: Model | None, online: OnlineState, earlier: State, messages: Messages, only: np.ndarray | None = None
) -> OnlineState:
    """Take in the messages that follow a state. Their authors are numbered like its users.

    `only` is a mask of the messages to learn from; the others are history.
    """
    if model is None or online.general is None:
        return online
    replayed = Replayed(model, earlier, messages)
    general = learn_general(replayed, online.general, np.empty(0), only)
    if replayed.adaptive.subjects is None or messages.subjects is None:
        return online._replace(general=general.learnt)
    return OnlineState(general.learnt, learn_subjects(replayed, online, general, _NONE, np.empty(0))[0])


def learn_general(
    replayed: Replayed, learnt: LearnerState, moments: Floats, only: np.ndarray | None = None
) -> Progressive:
    adaptive = replayed.adaptive
    messages = replayed.messages
    mixed, order = mixed_ties(messages)
    weights = replayed.replay(mixed).author_weights(adaptive.tuning.hyperparameters.learning.repeat_weight)
    del mixed  # with any tie it is a copy
    heeded = (messages.time > learnt.time) & (weights > _LEAST_WEIGHT) & (True if only is None else only[order])
    new = order[heeded]
    targets = messages[new]
    weights = weights[heeded]
    learner = Learner(learnt, adaptive, adaptive.stages[0].band, _has_votes(replayed), targets.time, moments)
    served = np.empty((len(targets), len(adaptive.stages)))
    widths = np.empty(len(targets))
    for rows, inputs, network in replayed.inputs(targets, 0.0):
        features = adaptive.features(inputs)
        expected = np.column_stack([adaptive.unshifted(inputs, features, stage, network) for stage in adaptive.stages])
        sizes = adaptive.error_size(inputs, expected[:, 0], adaptive.stages[0])
        rules = adaptive.rule_forecasts(features, 0.0) if len(learnt.rules) else None
        before = learner.take(rows, targets.sentiment[rows], weights[rows], expected, sizes, rules)
        for stage, horizon in enumerate(adaptive.horizons):
            expected[:, stage] = adaptive.with_rules(expected[:, stage], features, horizon, before.rules)
        served[rows] = np.clip(expected + before.shift, before.bounds[:, :1], before.bounds[:, 1:]) - before.shift
        widths[rows] = before.widths.mean(axis=1)
    return Progressive(learner.learnt, learner.adjustments, new, weights, served, widths)


def learn_subjects(
    replayed: Replayed, online: OnlineState, general: Progressive, asked: Ints, moments: Floats
) -> tuple[dict[str, LearnerState], Adjustment]:
    """Also gives the adjustment of each subject `asked` for, strictly before its moment."""
    adaptive = replayed.adaptive
    messages = replayed.messages
    targets = messages[general.rows]
    about = targets.subjects
    assert about is not None and messages.subjects is not None and adaptive.subjects is not None
    stages = adaptive.subjects.stages
    entries = about.message
    within = replayed.subject_replay().author_weights()[messages.subjects.entries_of(general.rows)]
    weights = within * general.weights[entries]
    expected = general.expected[entries]
    keeps_own_band = adaptive.tuning.hyperparameters.learning.subjects_keep_own_bands
    sizes = np.ones(len(entries)) if keeps_own_band else general.widths[entries]
    coefficients = np.array([stage.weights for stage in stages])
    for rows, author, features in replayed.subject_inputs(targets, 0.0):
        expected[rows] += features @ coefficients.T
        sizes[rows] *= adaptive.error_size(author, expected[rows, 0], stages[0])

    learnt = dict(online.by_subject)
    times = targets.time[entries]
    sentiments = targets.sentiment[entries]

    def teach(name: str, rows: Ints, moments: Floats) -> Adjustment:
        before = learnt.get(name) or _blank(adaptive, times[rows])
        learner = Learner(before, adaptive, stages[0].band, _has_votes(replayed), times[rows], moments)
        if len(rows):
            taken = learner.take(slice(0, len(rows)), sentiments[rows], weights[rows], expected[rows], sizes[rows])
            expected[rows] += taken.shift
            learnt[name] = learner.learnt
        return learner.adjustments

    adjustments = adaptive.no_adjustment().pick(np.zeros(len(asked), np.int64))
    taught = _groups(about.codes)
    wanted = _groups(asked)
    for code in taught.keys() | wanted.keys():
        queries = wanted.get(code, _NONE)
        found = teach(about.names[code], taught.get(code, _NONE), moments[queries])
        for whole, part in zip(adjustments, found, strict=True):
            whole[queries] = part
    adjustments.shift[:] += teach(COMMON, np.arange(len(entries)), moments).shift
    return learnt, adjustments


def _has_votes(replayed: Replayed) -> bool:
    return replayed.model.sentiment == "logistic"


def _blank(adaptive: Adaptive, times: Floats) -> LearnerState:
    """For a subject whose first messages to learn from have these times."""
    assert adaptive.learnt is not None
    scale = adaptive.scale
    variance = float(adaptive.learnt.variance[0])
    start = float(times[0]) if len(times) else 0.0
    return LearnerState.nothing(start, len(adaptive.stages), variance, scale.lowest, scale.highest)


def _groups(codes: Ints) -> dict[int, Ints]:
    """The places of each code, in order."""
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    bounds = pairwise([*starts, len(codes)])
    return {code: order[first:stop] for code, (first, stop) in zip(distinct.tolist(), bounds, strict=True)}
