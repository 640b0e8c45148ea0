"""The records of windows and events. Times are Unix seconds. Fields may be added; none is ever changed or removed.

Lookups import this module, so it needs nothing but msgspec.
"""

import hashlib
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

from msgspec import Struct
from msgspec.structs import replace

CROWD = ""  # in place of a subject's name

Kind = Literal["mood", "volume"]
Direction = Literal["up", "down"]


class Window(Struct, frozen=True, gc=False):
    """The messages on a `subject` whose own time lies in one window, beside what was expected of them.

    The subject is empty for the whole crowd. `volume` is their number and `mood` their mean sentiment, or None if
    there are none. Each `_low` and `_high` is the 90% band of the forecast. A surprise is 0 at the expected value, and
    1 or -1 at the edge of the band for as many messages as came. With under five messages the mood has none.
    """

    subject: str
    start: float
    authors: int
    volume: float
    volume_expected: float
    volume_low: float
    volume_high: float
    volume_surprise: float
    mood: float | None
    mood_expected: float
    mood_low: float
    mood_high: float
    mood_surprise: float | None


class AuthorShare(Struct, frozen=True, gc=False):
    """How many of an event's `messages` one user wrote, and their `contribution` to observed − expected."""

    user: str
    messages: int
    contribution: float


class SubjectShare(Struct, frozen=True, gc=False):
    """How many of an event's `messages` were on one subject, and their `contribution` to observed − expected."""

    subject: str
    messages: int
    contribution: float


class ValueShare(Struct, frozen=True, gc=False):
    """The same for one value of a field, with its `share` of the event's messages and its `usual_share` before."""

    value: str
    messages: int
    contribution: float
    share: float
    usual_share: float


class Coordination(Struct, frozen=True):
    """Whether some `accounts` may have acted together, by which `signs`, and the mood of all other messages.

    `mood_without` is None if there are no others.
    """

    suspected: bool
    signs: list[str]
    accounts: int
    mood_without: float | None


class Event(Struct, frozen=True, omit_defaults=True):
    """A run of unusual windows of one subject and kind. The subject is None for the whole crowd.

    `observed` and `expected` are the mean sentiment, or the number of messages, from `start` to `end`. The `parts` add
    up to their difference: `turnout`, `change` and `newcomers` for a mood, and `known` and `newcomers` for a volume.
    Only the crowd's events have `top_subjects`, and only those of a scan by some fields have `top_values`.
    """

    id: str
    subject: str | None
    kind: Kind
    direction: Direction
    state: Literal["open", "closed"]
    start: float
    end: float
    surprise: float
    observed: float
    expected: float
    messages: int
    authors: int
    parts: dict[str, float]
    top_authors: list[AuthorShare]
    coordination: Coordination
    summary: str
    top_subjects: list[SubjectShare] | None = None
    top_values: dict[str, list[ValueShare]] | None = None

    def among(self, has_user: Callable[[str], bool], has_subject: Callable[[str], bool]) -> Self | None:
        """The event without the name of any other user or subject, or None if it is of another subject."""
        if self.subject is not None and not has_subject(self.subject):
            return None
        authors = [each for each in self.top_authors if has_user(each.user)]
        subjects = self.top_subjects and [each for each in self.top_subjects if has_subject(each.subject)]
        return replace(self, top_authors=authors, top_subjects=subjects)


class EventId(NamedTuple):
    """An id is made of what happened and when, so it is the same whoever computes it. Ids sort by their start."""

    start: float
    kind: str
    direction: str
    subject_digest: str

    @classmethod
    def of(cls, start: float, kind: Kind, direction: Direction, subject: str) -> Self:
        return cls(start, kind, direction, subject_digest(subject))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError if it is no id."""
        start, kind, direction, digest = text.rsplit("-", 3)
        return cls(float(start), kind, direction, digest)

    def __str__(self) -> str:
        return f"{self.start:.15g}-{self.kind}-{self.direction}-{self.subject_digest}"


def subject_digest(subject: str) -> str:
    return hashlib.sha256(subject.encode(errors="surrogatepass")).hexdigest()[:12]
