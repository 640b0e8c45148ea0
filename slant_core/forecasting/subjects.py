"""Forecasts on subjects.

    stance = her general opinion + the subject's offset + weights·(her own history on it)
    offset = weights·(the subject's history) + what has been learnt of the subject since the fit

A scandal on one subject shifts the general opinions too, and must not reach the other subjects that way. So the
offset takes the general shift out again. In its place come the subject's own learner, and then a common one, which
learns what all those leave: a turn of the whole crowd, on subjects that are each too small to show it.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..data import Messages
from ..features.heard import EVERYONE, Heard, heard_by_stranger
from ..features.subjects import (
    SubjectTraces,
    offset_features,
    stance_features,
    subject_crowds,
    subject_features,
    subjects_in,
)
from ..history.pairs import Pairs
from ..history.record import COUNT, SQUARES
from ..history.state import State, faded
from ..model.adaptive import Adaptive, SubjectPart, blended
from ..model.bands import Expectation
from ..model.crowd import CrowdRule, stacked
from ..model.learnt import Adjustment, Learnt
from ..model.parameters import Model, altered
from ..numerics.arrays import Floats, Ints, Progress, silent
from .adaptive import ROWS_AT_ONCE, AdaptiveForecaster, Followed
from .result import CROWD_WINDOW, Forecast, Stances, SubjectForecast, fill

if TYPE_CHECKING:
    from ..features.subject_replay import SubjectReplay

_SUBJECTS_IN_A_MODEL = 100
_COMMON = ""  # the common learner's name, which no subject has


class SubjectForecaster(AdaptiveForecaster):
    def __init__(self, model: Model, adaptive: Adaptive, part: SubjectPart) -> None:
        super().__init__(model, adaptive)
        self.part = part
        self.learnt_of_subjects = part.learnt

    def taught_model(self) -> Model:
        part = replace(self.part, learnt=most_shifted(self.learnt_of_subjects, _SUBJECTS_IN_A_MODEL))
        return altered(self.model, adaptive=replace(self.adaptive, learnt=self.learnt, subjects=part))

    def forecast(self, state: State, horizons: Floats, window: float | None = CROWD_WINDOW) -> Forecast:
        result = super().forecast(state, horizons, window)
        if not window or state.pairs is None:
            return result
        state = state.narrowed(self.adaptive.half_lives)
        assert state.pairs is not None
        return replace(result, subjects=self._on_subjects(state, state.pairs.in_use(), result, window))

    def subject_crowd_rule(self, state: State) -> CrowdRule:
        return replace(self.crowd_rule(state), stages=self.part.crowd, of_subjects=True)

    def learn(self, earlier: State, messages: Messages, only: np.ndarray | None = None) -> None:
        assert self.learnt is not None
        followed = self._follow(self.learnt, earlier, messages, np.empty(0), only)
        if messages.subjects is not None:
            nothing = np.empty(0, np.int64)
            self.learnt_of_subjects, _ = self._follow_subjects(earlier, messages, followed, nothing, np.empty(0))
        self.learnt = followed.learnt

    def backtest(
        self, earlier: State, messages: Messages, first: int, horizon: float, progress: Progress = silent
    ) -> Expectation:
        """A message with several subjects gets the mean of its stances, and one with none her general opinion."""
        targets = messages[first:]
        if (about := targets.subjects) is None:
            return super().backtest(earlier, messages, first, horizon, progress)
        assert self.learnt is not None
        origins = targets.time - horizon
        followed = self._follow(self.learnt, earlier, messages, origins)
        general = self._adjusted(earlier, messages, targets, horizon, followed.adjustments, progress)
        entries = about.message
        _, own = self._follow_subjects(earlier, messages, followed, about.codes, origins[entries])
        adjustments = _in_place_of(followed.adjustments.pick(entries), own)
        shares = self.adaptive.shares(horizon)
        stage = blended(self.part.stages, shares)
        stances = np.empty((len(general), len(entries)))
        for rows, author, features in self._replayed_on_subjects(earlier, messages, targets, horizon):
            unshifted = general.mean[entries[rows]] + features @ stage.weights
            stances[:, rows] = self.adaptive.expectation(author, unshifted, stage, shares, adjustments.pick(rows))
        counts = np.diff(about.starts)
        means = [np.bincount(entries, each, len(counts)) / np.maximum(counts, 1) for each in stances]
        return Expectation(*np.where(counts > 0, means, general))

    def stances(self, state: State, pairs: Pairs, subjects: SubjectTraces, general: Forecast) -> Stances:
        """Of some pairs, given all that has been said on their subjects. The state has the model's own bank."""
        traces = faded(pairs.records, state.half_lives, state.time)
        offsets = self._offsets(state, pairs.subjects, subjects, general.horizons)
        return Stances(self._stances(state, pairs, traces, subjects, general, *offsets), pairs.subjects, pairs.subject)

    def _offsets(
        self, state: State, names: Sequence[str], subjects: SubjectTraces, horizons: Floats
    ) -> tuple[Floats, Adjustment]:
        """The fitted ones, by horizon and subject, and what has been learnt of each subject."""
        adaptive = self.adaptive
        crowd = heard_by_stranger(state, adaptive.hearing).traces[:, EVERYONE]
        features = offset_features(subjects, crowd, adaptive.scale.mean, adaptive.scale.deviation)
        shares = np.array([adaptive.shares(horizon) for horizon in horizons])
        fitted = shares @ np.array([stage.weights[: features.shape[1]] for stage in self.part.stages]) @ features.T
        return fitted, _in_place_of(self.adjustment(), self._adjustments_of(names))

    def _on_subjects(self, state: State, pairs: Pairs, general: Forecast, window: float) -> SubjectForecast:
        scale = self.adaptive.scale
        traces = faded(pairs.records, state.half_lives, state.time)
        subjects = subjects_in(state, pairs, traces, scale.mean)
        fitted, adjustments = self._offsets(state, pairs.subjects, subjects, general.horizons)
        shares = np.array([self.adaptive.shares(horizon) for horizon in general.horizons])
        # For votes, an opinion is not a sentiment.
        offset = self.model.opinion_for(scale.mean + fitted + shares @ adjustments.shift.T) - self.model.opinion_for(
            np.array(scale.mean)
        )

        rule = self.subject_crowd_rule(state)
        crowds = subject_crowds(pairs, traces, state.time, scale.mean)
        return SubjectForecast(
            names=pairs.subjects,
            authors=np.bincount(pairs.subject, minlength=len(pairs.subjects)),
            offset=offset,
            crowd=stacked([rule.forecast(crowds, horizon, window) for horizon in general.horizons.tolist()], np.vstack),
            stances=self._stances(state, pairs, traces, subjects, general, fitted, adjustments),
            about=pairs.subject,
        )

    def _stances(
        self,
        state: State,
        pairs: Pairs,
        traces: Floats,
        subjects: SubjectTraces,
        general: Forecast,
        offsets: Floats,
        adjustments: Adjustment,
    ) -> Forecast:
        adaptive = self.adaptive
        scale = adaptive.scale
        devotion = pairs.records[:, COUNT] / np.maximum(state.records[pairs.user, COUNT], pairs.records[:, COUNT])
        opinion, low, high, positive, negative = np.empty((5, len(general.horizons), len(pairs)))
        result = Forecast(
            users=[state.users[user] for user in pairs.user.tolist()],
            time=state.time,
            horizons=general.horizons,
            opinion=opinion,
            intensity=general.intensity[:, pairs.user] * devotion,
            low=low,
            high=high,
            p_positive=positive,
            p_negative=negative,
            is_prior=np.zeros(len(pairs), bool),
            diverged_at=general.diverged_at,
        )
        shares = [adaptive.shares(horizon) for horizon in general.horizons]
        stages = [blended(self.part.stages, each) for each in shares]
        for first in range(0, len(pairs), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            users = pairs.user[rows]
            about = pairs.subject[rows]
            author = Heard(state.faded[users, None], state.records[users, SQUARES])  # her own traces alone
            features = stance_features(traces[rows], author, subjects.pick(about), scale.mean, scale.deviation)
            adjustment = adjustments.pick(about)
            for row, stage in enumerate(stages):
                base = self.expected_sentiment(general.opinion[row, users]) + offsets[row, about]
                unshifted = base + features @ stage.weights[-features.shape[1] :]
                expected = adaptive.expectation(author, unshifted, stage, shares[row], adjustment)
                fill(result, (row, rows), self.model.opinion_for(expected.mean), expected)
        return result

    def _adjustments_of(self, names: Sequence[str]) -> Adjustment:
        result = self.adaptive.no_adjustment().pick(np.zeros(len(names), np.int64))
        for row, name in enumerate(names):
            if learnt := self.learnt_of_subjects.get(name):
                result.shift[row], result.widths[row], _ = (part[0] for part in learnt.adjustment())
        if common := self.learnt_of_subjects.get(_COMMON):
            result.shift[:] += common.adjustment().shift
        return result

    def _replayed_on_subjects(
        self, earlier: State, messages: Messages, targets: Messages, horizon: float
    ) -> Iterator[tuple[slice, Heard, Floats]]:
        """For some subjects of the targets at a time: what their authors had heard, and the features."""
        scale = self.adaptive.scale
        replay = self._replay(earlier, messages)
        assert targets.subjects is not None
        for first in range(0, len(targets), ROWS_AT_ONCE):
            part = targets[first : first + ROWS_AT_ONCE]
            assert part.subjects is not None
            heard = replay.heard(part, part.subjects, horizon)
            entries = slice(*targets.subjects.starts[[first, first + len(part)]])
            yield entries, heard.author, subject_features(*heard, scale.mean, scale.deviation)

    def _replay(self, earlier: State, messages: Messages) -> "SubjectReplay":
        from ..features.subject_replay import SubjectReplay  # here, so that forecasting from a state needs no compiler

        adaptive = self.adaptive
        assert messages.subjects is not None
        return SubjectReplay(
            earlier.narrowed(adaptive.half_lives), messages, messages.subjects, adaptive.hearing, adaptive.scale.mean
        )

    def _follow_subjects(
        self, earlier: State, messages: Messages, followed: Followed, asked: Ints, moments: Floats
    ) -> tuple[dict[str, Learnt], Adjustment]:
        """Learn each subject. Also gives the adjustment of each subject `asked` for, strictly before its moment."""
        from .learner import Learner  # here, so that forecasting from a state needs no compiler

        adaptive = self.adaptive
        lessons = messages[followed.rows]
        about = lessons.subjects
        assert about is not None and messages.subjects is not None and self.learnt is not None
        entries = about.message
        within = self._replay(earlier, messages).voices()[messages.subjects.entries_of(followed.rows)]
        voices = within * followed.voices[entries]
        expected = followed.served[entries]
        sizes = followed.widths[entries]
        weights = np.array([stage.weights for stage in self.part.stages])
        for rows, author, features in self._replayed_on_subjects(earlier, messages, lessons, 0.0):
            expected[rows] += features @ weights.T
            sizes[rows] *= adaptive.error_size(author, expected[rows, 0], self.part.stages[0])

        learnt = dict(self.learnt_of_subjects)
        times = lessons.time[entries]
        sentiments = lessons.sentiment[entries]

        def teach(name: str, rows: Ints, moments: Floats) -> Adjustment:
            before = learnt.get(name) or self._blank(times[rows])
            learner = Learner(before, adaptive, self.part.stages[0].band, self._votes, times[rows], moments)
            if len(rows):
                expected[rows] += learner.take(
                    slice(0, len(rows)), sentiments[rows], voices[rows], expected[rows], sizes[rows]
                ).shift
                learnt[name] = learner.learnt
            return learner.adjustments

        adjustments = adaptive.no_adjustment().pick(np.zeros(len(asked), np.int64))
        taught = _groups(about.codes)
        wanted = _groups(asked)
        none = np.empty(0, np.int64)
        for code in taught.keys() | wanted.keys():
            queries = wanted.get(code, none)
            for whole, part in zip(
                adjustments, teach(about.names[code], taught.get(code, none), moments[queries]), strict=True
            ):
                whole[queries] = part
        adjustments.shift[:] += teach(_COMMON, np.arange(len(entries)), moments).shift
        return learnt, adjustments

    def _blank(self, times: Floats) -> Learnt:
        """For a subject whose first messages to learn from have these times."""
        scale = self.adaptive.scale
        assert self.adaptive.learnt is not None
        variance = float(self.adaptive.learnt.variance[0])
        return Learnt.nothing(
            float(times[0]) if len(times) else 0.0, len(self.part.stages), variance, scale.lowest, scale.highest
        )


def most_shifted(learnt: Mapping[str, Learnt], most: int) -> dict[str, Learnt]:
    """The subjects that would miss most without what has been learnt of them."""
    if len(learnt) <= most:
        return dict(learnt)
    return dict(heapq.nlargest(most, learnt.items(), key=lambda item: abs(item[1].adjustment().shift[0, 0])))


def _in_place_of(general: Adjustment, own: Adjustment) -> Adjustment:
    """A subject's adjustment, for opinions that have had the general shift."""
    bounds = np.broadcast_to(general.bounds, own.bounds.shape)
    return Adjustment(own.shift - general.shift, general.widths * own.widths, bounds)


def _groups(codes: Ints) -> dict[int, Ints]:
    """The places of each code, in order."""
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    return {
        code: order[first:stop]
        for code, (first, stop) in zip(distinct.tolist(), pairwise([*starts, len(codes)]), strict=True)
    }
