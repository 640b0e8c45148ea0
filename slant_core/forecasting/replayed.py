"""The inputs of past forecasts: what was known of each message's author, some time before the message."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data import Messages
from ..features.dated_graph import DatedGraph
from ..features.inputs import FeatureInputs
from ..features.replay import Replay
from ..features.subject_replay import SubjectReplay
from ..features.subjects import subject_features
from ..history.state import State
from ..history.timelines import Timelines
from ..model.adaptive import Adaptive, NetworkView
from ..model.parameters import Model
from ..numerics.arrays import Floats, Progress, positions, silent
from ..numerics.integration import TOLERANCE
from .adaptive import renumbered
from .network import Network

_ROWS_AT_ONCE = 10_000


@dataclass(frozen=True)
class Replayed:
    """Messages, and the state before them. Their authors are numbered like its users, who include the model's."""

    model: Model
    earlier: State
    messages: Messages

    @property
    def adaptive(self) -> Adaptive:
        assert self.model.adaptive is not None
        return self.model.adaptive

    def network(
        self, targets: Messages, horizon: float, progress: Progress = silent, tolerance: float = TOLERANCE
    ) -> tuple[np.ndarray, Floats, Floats]:
        """Which of the targets are by the model's users and, for those, SLANT's opinion and its reliance."""
        model = self.model
        authors = positions(self.messages.users, model.users)[targets.author]
        known = authors >= 0
        if not model.A.nnz:
            return known, model.alpha[authors[known]], np.ones(known.sum())
        timelines = Timelines(self.messages.among(model.users), self.earlier.among(model.users))
        origins = targets.time[known] - horizon
        return known, *Network.of(model).from_origins(timelines, authors[known], origins, horizon, tolerance, progress)

    def inputs(
        self, targets: Messages, horizon: float, progress: Progress = silent
    ) -> Iterator[tuple[slice, FeatureInputs, NetworkView]]:
        """The adaptive model's, a horizon before each of the targets, some rows at a time."""
        model = self.model
        adaptive = self.adaptive
        users = self.earlier.users
        known, opinion, reliance = self.network(targets, horizon, progress)
        network = NetworkView(np.zeros(len(targets)), np.zeros(len(targets)))
        network.sentiment[known] = model.expected_sentiment(opinion)
        network.reliance[known] = reliance * adaptive.posted[positions(users, model.users)[targets.author[known]]]
        graph = DatedGraph.always(renumbered(adaptive.graph, positions(model.users, users), len(users)), len(users))
        replay = self.replay(self.messages)
        for start in range(0, len(targets), _ROWS_AT_ONCE):
            progress("Forecasting", start / len(targets))
            rows = slice(start, start + _ROWS_AT_ONCE)
            yield rows, replay.inputs(graph, targets.author[rows], targets.time[rows] - horizon), network.pick(rows)

    def subject_inputs(self, targets: Messages, horizon: float) -> Iterator[tuple[slice, FeatureInputs, Floats]]:
        """Likewise for each subject of the targets: the author's inputs, and the features of the stance."""
        scale = self.adaptive.scale
        replay = self.subject_replay()
        assert targets.subjects is not None
        for first in range(0, len(targets), _ROWS_AT_ONCE):
            part = targets[first : first + _ROWS_AT_ONCE]
            assert part.subjects is not None
            inputs = replay.inputs(part, part.subjects, horizon)
            entries = slice(*targets.subjects.starts[[first, first + len(part)]])
            yield entries, inputs.author, subject_features(*inputs, scale.mean, scale.deviation)

    def replay(self, messages: Messages) -> Replay:
        """Of its messages, in whichever order their ties are given."""
        return Replay(self.earlier.narrowed(self.adaptive.half_lives), messages, self.adaptive.weight_cap)

    def subject_replay(self) -> SubjectReplay:
        adaptive = self.adaptive
        assert self.messages.subjects is not None
        earlier = self.earlier.narrowed(adaptive.half_lives)
        return SubjectReplay(earlier, self.messages, self.messages.subjects, adaptive.weight_cap, adaptive.scale.mean)
