"""All that the monitor carries from one round to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np
from msgspec import Struct, field

from slant_core.history.record import COUNT, FIRST, LAST
from slant_core.history.state import State, reordered
from slant_core.numerics.arrays import Ints, positions

from .drift import DriftDetector
from .recent import Recent
from .scoring import Scorer
from .subject_watch import SubjectWatch
from .surprise import CrowdWatch, Tally


class Scoreboard(Struct):
    """`seen` is the state of the last round, and `sound` whether that had a model and was complete."""

    scorers: dict[str, Scorer]
    # Drift is judged on the present: errors further ahead come in runs even when nothing has changed.
    present: Scorer = field(default_factory=lambda: Scorer(0.0))
    detector: DriftDetector = field(default_factory=DriftDetector)
    unknown: Recent = field(default_factory=Recent)
    crowd: CrowdWatch = field(default_factory=CrowdWatch)
    subjects: SubjectWatch = field(default_factory=SubjectWatch)
    tally: Tally = Tally()
    seen: State | None = None
    sound: bool = False

    def for_horizons(self, horizons: Mapping[str, float]) -> "Scoreboard":
        kept = {label: scorer for label, scorer in self.scorers.items() if scorer.horizon == horizons.get(label)}
        scorers = {label: kept.get(label, Scorer(float(seconds))) for label, seconds in horizons.items()}
        return msgspec.structs.replace(self, scorers=scorers)

    def renumbered(self, rows: Ints, users: Sequence[str], unknown: np.ndarray | None = None) -> "Scoreboard":
        """These users had these rows. One whose row is past the end is new."""
        if self.seen is None:
            return self
        unknown = np.zeros(len(rows), bool) if unknown is None else unknown
        return msgspec.structs.replace(
            self,
            scorers={label: scorer.renumbered(rows, unknown) for label, scorer in self.scorers.items()},
            present=self.present.renumbered(rows, unknown),
            seen=reordered(self.seen, rows, users),
        )

    def of_latest(self, most: int) -> "Scoreboard":
        """With only the users who posted last, and without those who never have."""
        if self.seen is None:
            return self
        records = self.seen.records
        rows = np.flatnonzero(records[:, COUNT])
        if len(rows) > most:
            rows = np.sort(rows[np.argpartition(-records[rows, LAST], most)[:most]])
        board = self.renumbered(rows, [self.seen.users[row] for row in rows.tolist()])
        if board.seen and board.seen.pairs is not None:
            board.seen = replace(board.seen, pairs=board.seen.pairs.in_use())
        return board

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
