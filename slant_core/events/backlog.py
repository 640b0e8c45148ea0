"""What is kept until a window closes, so that the state at its start can be found whatever the order of arrival."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import msgspec
import numpy as np
from msgspec import Struct

from ..history.state import State, advanced, reordered, with_newcomers
from ..hyperparameters.watching import SURPRISES
from ..model.seasonality import just_before
from ..numerics.arrays import Ints
from .sample import Sample

_MOST_SNAPSHOTS = 3


class _Snapshot(Struct):
    """A state that serves the windows from `number` on. It holds what had come by `step`, if dated `before`."""

    number: int
    state: State
    step: int
    before: float = math.inf

    def lacks(self, sample: Sample) -> np.ndarray:
        return (sample.steps > self.step) | (sample.messages.time >= self.before)


class _Gap(NamedTuple):
    """So many messages came in one step, unseen. They may belong to any window through the one with this number."""

    step: int
    number: int
    messages: float


class Backlog(Struct):
    """Windows are numbered by their start over their length.

    A window's origin is a snapshot from before its start, plus the earlier messages that have come since.
    """

    length: float
    step: int = 0
    snapshots: list[_Snapshot] = []
    parts: list[Sample] = []
    gaps: list[_Gap] = []

    def number_at(self, time: float) -> int:
        time = float(time)
        number = math.floor(time / self.length)
        return number + ((number + 1) * self.length <= time) - (number * self.length > time)  # against rounding

    @property
    def is_sampled(self) -> bool:
        return bool(self.gaps) or any((part.weights != 1).any() for part in self.parts)

    def keep(self, state: State) -> None:
        """The state after the last step, as the origin of the windows that start later."""
        number = self.number_at(state.time) + 1
        is_needed = len(self.snapshots) < _MOST_SNAPSHOTS or self.is_sampled
        if is_needed and not any(each.number >= number for each in self.snapshots):
            self.snapshots = [*self.snapshots[: _MOST_SNAPSHOTS - 1], _Snapshot(number, state, self.step)]

    def add(self, sample: Sample, missing: float, until: float, most: int | None) -> None:
        """Take a step to this time. The sample's steps count from this one: 0, or -1 for what the last state held."""
        is_kept = any((each.step, each.before) == (self.step, math.inf) for each in self.snapshots)
        self.step += 1
        if len(sample):
            steps = self.step + sample.steps * is_kept
            self.parts.append(Sample(replace(sample.messages, users=()), sample.weights, steps))
        if missing > 0:
            self.gaps.append(_Gap(self.step, self.number_at(until), missing))
        if most and sum(map(len, self.parts)) > most:
            self.parts = [self.sample().thinned(most // 2, self.length)]

    def sample(self) -> Sample:
        if len(self.parts) != 1:
            self.parts = [Sample.joined(self.parts)]
        return self.parts[0]

    def of_window(self, number: int, through: float = math.inf) -> Sample:
        end = min((number + 1) * self.length, math.nextafter(through, math.inf))
        return Sample.joined([self.sample().between(number * self.length, end)])

    def is_whole(self, number: int) -> bool:
        """Whether too little of this window went unseen to matter."""
        return self._are_few([gap for gap in self.gaps if gap.number >= number], number)

    def has_origin(self, number: int) -> bool:
        return any(each.number <= number for each in self.snapshots)

    def origin(self, number: int, users: Sequence[str]) -> State:
        """Just before the window's start; or earlier if messages went unseen; or later if there is none before it."""
        snapshot = self._snapshot_for(number)
        state = with_newcomers(snapshot.state, users)
        if not self._is_known(number):
            return state
        earlier = self.sample().between(-math.inf, start := number * self.length)
        return advanced(state, earlier.pick(snapshot.lacks(earlier)).repeated(), float(just_before(np.array(start))))

    def release(self, number: int, origin: State, following: int) -> None:
        """Drop what the windows from `following` on do not need. Their origins are found from this window's."""
        if self._is_known(number):
            later = [each for each in self.snapshots if each.number > number]
            self.snapshots = [_Snapshot(number, origin, self.step, number * self.length), *later]
        needed = self._snapshot_for(following)
        self.snapshots = [each for each in self.snapshots if each.number >= needed.number]
        sample = self.sample()
        is_needed = sample.messages.time >= following * self.length
        for snapshot in self.snapshots:
            is_needed |= snapshot.lacks(sample)
        self.parts = [sample.pick(is_needed)]
        oldest = min((each.step for each in self.snapshots), default=self.step)
        self.gaps = [gap for gap in self.gaps if gap.number >= following or gap.step > oldest]

    def renumbered(self, rows: Ints, users: Sequence[str], known: int) -> Self:
        """These users had these rows, among so many. What any other user wrote is dropped."""
        places = np.full(known + 1, -1)
        places[np.minimum(rows, known)] = np.arange(len(rows))
        snapshots = [msgspec.structs.replace(each, state=_moved(each.state, rows, users)) for each in self.snapshots]
        return msgspec.structs.replace(self, snapshots=snapshots, parts=[self.sample().renumbered(places)])

    def emptied(self) -> Self:
        """With a gap in place of its messages, and no snapshot."""
        sample = self.sample()
        gaps = [_Gap(self.step, self.number_at(sample.messages.time[-1]), sample.weights.sum())] if len(sample) else []
        return type(self)(self.length, self.step, gaps=[*self.gaps, *gaps])

    def _snapshot_for(self, number: int) -> _Snapshot:
        return next((each for each in reversed(self.snapshots) if each.number <= number), self.snapshots[0])

    def _is_known(self, number: int) -> bool:
        snapshot = self._snapshot_for(number)
        unseen = [gap for gap in self.gaps if gap.step > snapshot.step]
        return snapshot.number <= number and self._are_few(unseen, number)

    def _are_few(self, gaps: Sequence[_Gap], number: int) -> bool:
        """Beside the messages of this window."""
        return (
            not gaps
            or sum(gap.messages for gap in gaps) <= SURPRISES.most_unseen * self.of_window(number).weights.sum()
        )


def _moved(state: State, rows: Ints, users: Sequence[str]) -> State:
    state = reordered(state, rows, users)
    return replace(state, pairs=None if state.pairs is None else state.pairs.in_use())
