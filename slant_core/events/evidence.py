"""What a run keeps of each of its windows, to explain itself by."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import msgspec
from msgspec import Struct

from ..data import Messages
from ..numerics.arrays import Floats
from .records import Direction

NAMELESS = ""  # in place of the id of a user who has been forgotten


class Evidence(Struct):
    """Of one window, one subject and one kind of event.

    Attributes:
        surprise: The window's own.
        strength: How unusual it is by the most telling test, where 1 makes an event by itself.
        observed, expected: The volume, or the mood.
        counted: How much the window weighs in a mood.
        deviation: Of the subject's earlier sentiments.
        messages: Those of the window, or a sample, with a list of their own authors.
        weights, mood_weights: As for `Entries`.
        first: By author, the time of their first message on any subject.
        stances: By author, the sentiment that was forecast for them. Only a mood has them.
        stranger: The same for anyone who had never posted.
        newcomer_share: The share of the recent messages that were by authors as new as this window's newcomers.
        subjects: For the crowd, the number of messages and the contribution of those that moved it most.
    """

    start: float
    end: float
    surprise: float
    strength: float
    observed: float
    expected: float
    volume: float
    counted: float
    deviation: float
    messages: Messages
    weights: Floats
    mood_weights: Floats
    first: Floats
    stances: Floats
    stranger: float
    newcomer_share: float
    subjects: dict[str, tuple[float, float]] | None

    @property
    def direction(self) -> Direction:
        return "up" if self.surprise > 0 else "down"

    def among(self, has_user: Callable[[str], bool], has_subject: Callable[[str], bool]) -> Self:
        """Without the name of any other user or subject."""
        users = [user if has_user(user) else NAMELESS for user in self.messages.users]
        subjects = self.subjects and {name: each for name, each in self.subjects.items() if has_subject(name)}
        return msgspec.structs.replace(self, messages=replace(self.messages, users=users), subjects=subjects)
