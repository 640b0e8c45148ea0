"""All that the watcher carries from one step to the next, besides what it has learnt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np
from msgspec import Struct, field

from ..events.expectations import ALONE
from ..events.finder import EventFinder
from ..history.record import COUNT, FIRST, LAST
from ..history.state import State, reordered
from ..numerics.arrays import Ints, positions
from .drift import DriftDetector
from .lateness import Lateness
from .recent import Recent
from .scoring import Scorer
from .windows import CrowdWindow


class Scoreboard(Struct):
    """`seen` is the state of the last round, and `sound` whether that had a model and was complete."""

    scorers: dict[str, Scorer]
    # Drift is judged on the present: errors further ahead come in runs even when nothing has changed.
    present: Scorer = field(default_factory=lambda: Scorer(0.0))
    detector: DriftDetector = field(default_factory=DriftDetector)
    unknown: Recent = field(default_factory=Recent)
    lateness: Lateness = field(default_factory=Lateness)
    watermark: float = -math.inf  # windows that end by then are judged
    windows: list[CrowdWindow] = []
    finder: EventFinder | None = None
    seen: State | None = None
    sound: bool = False

    def for_settings(self, horizons: Mapping[str, float], window: float | None) -> "Scoreboard":
        kept = {label: scorer for label, scorer in self.scorers.items() if scorer.horizon == horizons.get(label)}
        scorers = {label: kept.get(label, Scorer(float(seconds))) for label, seconds in horizons.items()}
        # An earlier release's windows have fewer columns.
        windows = [each for each in self.windows if each.length == window and each.expected.shape[1] > ALONE]
        finder = self.finder if self.finder and self.finder.backlog.length == window else None
        return msgspec.structs.replace(self, scorers=scorers, windows=windows, finder=finder)

    def renumbered(self, rows: Ints, users: Sequence[str], unknown: np.ndarray | None = None) -> "Scoreboard":
        """These users had these rows. One whose row is past the end is new."""
        if self.seen is None:
            return self
        unknown = np.zeros(len(rows), bool) if unknown is None else unknown
        return msgspec.structs.replace(
            self,
            scorers={label: scorer.renumbered(rows, unknown) for label, scorer in self.scorers.items()},
            present=self.present.renumbered(rows, unknown),
            finder=self.finder and self.finder.renumbered(rows, users, len(self.seen.users)),
            seen=reordered(self.seen, rows, users),
        )

    def of_latest(self, most: int) -> "Scoreboard":
        """With only the users who posted last, and without those who never have, or subjects that are gone."""
        if self.seen is None:
            return self
        records = self.seen.records
        rows = np.flatnonzero(records[:, COUNT])
        finder = self.finder and self.finder.within(self.seen)
        if len(rows) > most:
            finder = finder and finder.without_backlog()
            rows = np.sort(rows[np.argpartition(-records[rows, LAST], most)[:most]])
        board = msgspec.structs.replace(self, finder=finder).renumbered(
            rows, [self.seen.users[row] for row in rows.tolist()]
        )
        if board.seen and board.seen.pairs is not None:
            board.seen = replace(board.seen, pairs=board.seen.pairs.in_use())
        subjects = set(self.seen.pairs.subjects if self.seen.pairs else ())
        board.windows = [window.on(subjects) for window in self.windows]
        return board

    def within(self, state: State) -> "Scoreboard":
        """Without the names that its events hold of users and subjects which the state has lost."""
        return msgspec.structs.replace(self, finder=self.finder and self.finder.within(state))

    def adopted_for(self, state: State) -> "Scoreboard":
        """The result of `of_latest`, numbered like a later state. Users whom it left out are judged from then on."""
        if (seen := self.seen) is None:
            return self
        rows = positions(state.users, seen.users)
        left_out = (rows < 0) & (state.records[:, COUNT] > 0) & (state.records[:, FIRST] <= seen.everyone[LAST])
        left_out &= len(seen.users) < seen.authors
        board = self.renumbered(np.where(rows < 0, len(seen.users), rows), state.users, left_out)
        assert board.seen is not None
        board.seen.records[left_out] = state.records[left_out]
        return board
