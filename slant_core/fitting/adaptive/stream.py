"""The messages of a fit as the service saw them: after the state that came before, with each author's weight."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data import Messages
from ...features.author_weights import WeightCap
from ...features.dated_graph import DatedGraph
from ...features.inputs import FeatureInputs
from ...features.replay import Replay
from ...history.state import State
from ...hyperparameters.fitting import REGRESSIONS, REHEARSAL
from ...model.adaptive import Scale
from ...numerics.arrays import Floats
from .sampling import sample_by_weight

_MESSAGES_PER_HELD_ROW = 10


@dataclass(frozen=True, eq=False)
class Stream:
    """The state, the messages and the graph are numbered alike. Messages from `start` on are fitted."""

    earlier: State
    messages: Messages
    graph: DatedGraph
    start: float

    @cached_property
    def weight_cap(self) -> WeightCap:
        return WeightCap.of(np.bincount(self.messages.author[self.messages.time >= self.start]))

    @cached_property
    def _lenient_weights(self) -> Floats:
        return Replay(self.earlier, self.messages, self.weight_cap.lenient()).author_weights()

    def floods(self) -> np.ndarray:
        """Per user, whether most of their messages were down-weighted."""
        return np.bincount(self.messages.author, self._lenient_weights - 0.5, len(self.messages.users)) < 0

    @cached_property
    def rows(self) -> Messages:
        """The messages that the shared weights learn from: a sample in which no flood stands out."""
        inside = self.messages.time >= self.start
        about = self.messages.subjects
        rows_per_message = 1 if about is None else max(len(about.codes) / len(about), 1)
        rows, _ = sample_by_weight(self._lenient_weights * inside, int(REGRESSIONS.most_rows / rows_per_message))
        return self.messages[rows if len(rows) else inside]

    def inputs(self, horizons: Sequence[float]) -> Iterator[FeatureInputs]:
        """For each horizon, by each row's author, that long before it.

        One replay can serve several, but holds all their rows. That pays where the rows are few beside the messages.
        """
        together = max(len(self.messages) // (_MESSAGES_PER_HELD_ROW * len(self.rows)), 1)
        for first in range(0, len(horizons), together):
            origins = self.rows.time - np.array(horizons[first : first + together])[:, None]
            order = np.argsort(origins, axis=None, kind="stable")
            users = self.rows.author[order % len(self.rows)]
            inputs = Replay(self.earlier, self.messages, self.weight_cap).inputs(
                self.graph, users, origins.ravel()[order]
            )
            yield from map(inputs.pick, np.argsort(order).reshape(origins.shape))

    def rehearsal(self) -> np.ndarray:
        """A mask of the messages that teach a new model's learner: the last few, and a sample of the last days'."""
        times = self.messages.time
        author_weights = self._lenient_weights * (times >= max(self.start, times[-1] - REHEARSAL.span))
        chosen = np.cumsum((self._lenient_weights * (times >= self.start))[::-1])[::-1] <= REHEARSAL.last_messages
        chosen[sample_by_weight(author_weights, REHEARSAL.sample)[0]] = True
        return np.asarray(chosen & (times >= self.start))

    def scale(self, votes: bool) -> Scale:
        sentiments = self.rows.sentiment
        fitted = self.messages.sentiment[self.messages.time >= self.start]
        distinct = np.array([-1.0, 1.0]) if votes else np.unique(fitted)
        discrete = votes or len(distinct) <= min(REGRESSIONS.most_levels, len(sentiments) / 5)
        mean, deviation, lowest, highest = map(float, (sentiments.mean(), sentiments.std(), distinct[0], distinct[-1]))
        return Scale(mean, deviation, lowest, highest, tuple(distinct.tolist()) if discrete else ())
