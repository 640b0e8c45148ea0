"""What would have been served for past messages, a horizon before each."""

import numpy as np

from ..data import Messages, Subjects
from ..history.state import State, advanced
from ..model.adaptive import blended
from ..model.bands import Expectation
from ..model.learner_state import Adjustment
from ..model.parameters import Model
from ..numerics.arrays import Progress, positions, silent
from ..numerics.integration import TOLERANCE
from .adaptive import adaptive_expectation
from .learning import Progressive, learn_general, learn_subjects
from .online import OnlineState, in_place_of
from .paper import paper_expectation
from .prior import population_expectation
from .replayed import Replayed
from .users import with_users_of


def backtest(
    model: Model,
    online: OnlineState,
    earlier: State,
    messages: Messages,
    first: int,
    horizon: float,
    progress: Progress = silent,
    tolerance: float = TOLERANCE,
) -> Expectation:
    """For each message from row `first` on, what was expected strictly before a horizon earlier.

    The messages follow the state, and their authors are numbered like its users. An adaptive model learns as it goes.
    `tolerance` is that of the paper's equations.
    """
    replayed = Replayed(model, earlier, messages)
    targets = messages[first:]
    if (adaptive := model.adaptive) is None:
        return _by_the_paper(replayed, first, horizon, progress, tolerance)
    if online.general is None:
        unadjusted = adaptive.no_adjustment().pick(np.zeros(len(targets), np.int64))
        return _in_general(replayed, targets, horizon, unadjusted, progress)
    learnt = learn_general(replayed, online.general, targets.time - horizon)
    general = _in_general(replayed, targets, horizon, learnt.adjustments, progress)
    if adaptive.subjects is None or targets.subjects is None:
        return general
    return _with_stances(replayed, online, targets, horizon, learnt, general)


def backtest_from_start(
    model: Model,
    messages: Messages,
    first: int,
    horizon: float,
    progress: Progress = silent,
    tolerance: float = TOLERANCE,
) -> Expectation:
    """Of messages that have no history."""
    earlier = with_users_of(model, State.empty(messages.users, model.half_lives))
    numbered = messages.among(earlier.users)
    return backtest(model, OnlineState.of(model), earlier, numbered, first, horizon, progress, tolerance)


def _by_the_paper(replayed: Replayed, first: int, horizon: float, progress: Progress, tolerance: float) -> Expectation:
    """Strangers get the prior as of row `first`. The bands leave out what the horizon adds."""
    model = replayed.model
    messages = replayed.messages
    known, opinion, _ = replayed.network(messages[first:], horizon, progress, tolerance)
    authors = positions(messages.users, model.users)[messages.author[first:][known]]
    prior = population_expectation(model, advanced(replayed.earlier, messages[:first], replayed.earlier.time))
    result = np.tile(np.array(prior)[:, None], len(known))
    result[:, known] = paper_expectation(model, opinion, model.sigma[authors])
    return Expectation(*result)


def _in_general(
    replayed: Replayed, targets: Messages, horizon: float, adjustments: Adjustment, progress: Progress
) -> Expectation:
    adaptive = replayed.adaptive
    result = np.empty((len(Expectation._fields), len(targets)))
    for rows, inputs, network in replayed.inputs(targets, horizon, progress):
        features = adaptive.features(inputs)
        result[:, rows] = adaptive_expectation(adaptive, inputs, features, horizon, network, adjustments.pick(rows))
    return Expectation(*result)


def _with_stances(
    replayed: Replayed,
    online: OnlineState,
    targets: Messages,
    horizon: float,
    learnt: Progressive,
    general: Expectation,
) -> Expectation:
    adaptive = replayed.adaptive
    about = targets.subjects
    assert about is not None and adaptive.subjects is not None
    entries = about.message
    _, own = learn_subjects(replayed, online, learnt, about.codes, targets.time[entries] - horizon)
    adjustments = in_place_of(adaptive, learnt.adjustments.pick(entries), own)
    shares = adaptive.shares(horizon)
    stage = blended(adaptive.subjects.stages, shares)
    stances = np.empty((len(general), len(entries)))
    for rows, author, features in replayed.subject_inputs(targets, horizon):
        unshifted = general.mean[entries[rows]] + features @ stage.weights
        stances[:, rows] = adaptive.expectation(author, unshifted, stage, shares, adjustments.pick(rows))
    return on_subjects(about, Expectation(*stances), general)


def on_subjects(about: Subjects, stances: Expectation, general: Expectation) -> Expectation:
    """A message with several subjects gets the mean of its stances, and one with none the general opinion."""
    counts = np.diff(about.starts)
    means = [np.bincount(about.message, each, len(counts)) / np.maximum(counts, 1) for each in stances]
    return Expectation(*np.where(counts > 0, means, general))
