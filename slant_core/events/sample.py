"""The messages of the windows that are not closed yet: all of them, or beyond a limit a weighted sample."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Self

import numpy as np
from msgspec import Struct

from ..data import Messages, Subjects
from ..numerics.arrays import Floats, Ints, positions

_BISECTIONS = 30


class Sample(Struct):
    """The messages hold no list of users, since their authors are numbered like the state's.

    Attributes:
        weights: For each message, how many it stands for.
        steps: For each, the number of the first state that held it.
    """

    messages: Messages
    weights: Floats
    steps: Ints

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> Self:
        """In time order. A message without subjects is about none."""
        if not parts:
            none = np.empty(0, np.int64)
            return cls(Messages((), none, np.empty(0), np.empty(0)), np.empty(0), none)
        rows = [(*_columns(part.messages), part.weights, part.steps) for part in parts]
        author, time, sentiment, weights, steps = map(np.concatenate, zip(*rows, strict=True))
        messages = Messages((), author, time, sentiment, _joined_subjects([part.messages for part in parts]))
        whole = cls(messages, weights, steps)
        return whole.pick(np.argsort(time, kind="stable")) if (np.diff(time) < 0).any() else whole

    def __len__(self) -> int:
        return len(self.weights)

    def pick(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.messages[rows], self.weights[rows], self.steps[rows])

    def between(self, start: float, end: float) -> Self:
        return self.pick(slice(*np.searchsorted(self.messages.time, [start, end])))

    def repeated(self) -> Messages:
        """As many messages as they stand for."""
        if (self.weights == 1).all():
            return self.messages
        copies = np.diff(np.round(np.cumsum(self.weights)), prepend=0).astype(np.int64)
        return self.messages[np.repeat(np.arange(len(self)), copies)]

    def renumbered(self, places: Ints) -> Self:
        """With user u at `places[u]`, or left out if that is -1."""
        author = places[self.messages.author]
        moved = type(self)(replace(self.messages, author=author), self.weights, self.steps)
        return type(self).joined([moved.pick(author >= 0)])

    def thinned(self, most: int, length: float) -> Self:
        """About so many. The busiest subjects give them up in each window, so that a quiet one keeps all of its own."""
        messages = self.messages
        groups = np.unique(messages.time // length, return_inverse=True)[1]
        if (about := messages.subjects) is not None:
            rank = np.argsort(np.argsort(np.bincount(about.codes, self.weights[about.message], len(about.names))))
            rarest = np.full(len(self), len(rank))
            np.minimum.at(rarest, about.message, rank[about.codes])
            groups = np.unique(groups * (len(rank) + 1) + rarest, return_inverse=True)[1]
        shares = self.weights / np.bincount(groups, self.weights)[groups]
        low, high = 0.0, float(len(self))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if np.minimum(middle * shares, 1).sum() < most else (low, middle)
        chances = np.minimum(high * shares, 1)
        is_kept = np.random.default_rng(len(self)).random(len(self)) < chances
        return type(self)(messages, self.weights / chances, self.steps).pick(is_kept)


def _columns(messages: Messages) -> tuple[Ints, Floats, Floats]:
    return messages.author, messages.time, messages.sentiment


def _joined_subjects(parts: Sequence[Messages]) -> Subjects | None:
    """With only the names that are in use."""
    abouts = [part.subjects for part in parts if part.subjects is not None]
    if not abouts:
        return None
    used = [np.unique(about.codes, return_inverse=True) for about in abouts]
    listed = [about.names[code] for about, (codes, _) in zip(abouts, used, strict=True) for code in codes.tolist()]
    names = list(dict.fromkeys(listed))
    offsets = np.cumsum([0, *(len(codes) for codes, _ in used)])
    places = np.concatenate([first + inverse for first, (_, inverse) in zip(offsets, used, strict=False)])
    counts = (
        np.zeros(len(part), np.int64) if part.subjects is None else np.diff(part.subjects.starts) for part in parts
    )
    return Subjects(names, np.cumsum(np.concatenate(list(chain([[0]], counts)))), positions(listed, names)[places])
