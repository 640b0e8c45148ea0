"""What the API takes, and what it gives besides the published records. Its schema is made from these types."""

from typing import Annotated

from msgspec import Meta, Struct

from ..schema import Event, RankingOrder, UserForecast, Window
from ..store.output.rankings import MOST_RANKED
from ..store.output.replay import Replay

MOST_USERS = 1000
MOST_HORIZONS = 24
MOST_ROWS = 1000
_ALL = 10**9

User = Annotated[str, Meta(min_length=1, description="A user's id, of up to 256 bytes.")]
Subject = Annotated[str, Meta(min_length=1, description="A subject, of up to 256 bytes.")]
SubjectOrCrowd = Annotated[str, Meta(description="A subject or, if it is empty, the whole crowd.")]
Horizons = Annotated[str, Meta(min_length=2, description="Durations, with commas between.", examples=["90m,2d"])]
Time = Annotated[str, Meta(min_length=1, description="Unix seconds or ISO 8601.", examples=["2026-05-01T12:00Z"])]
EventId = Annotated[str, Meta(min_length=1, description="An event's id.")]
Count = Annotated[int, Meta(ge=1, le=_ALL, description="How many at most.")]
Limit = Annotated[int, Meta(ge=1, le=MOST_ROWS, description="Only the latest so many.")]


class Question(Struct, frozen=True, forbid_unknown_fields=True):
    """A misspelt name must not pass for one that was left out."""


class ForecastQuestion(Question, frozen=True):
    user: User
    subject: Subject | None = None
    horizons: Horizons | None = None


class ForecastsQuestion(Question, frozen=True):
    """Whole numbers stand for their decimal text in ids, and for seconds in horizons."""

    users: Annotated[list[User | int], Meta(max_length=MOST_USERS)]
    subject: Subject | int | None = None
    horizons: Annotated[list[Horizons | Annotated[float, Meta(ge=0)]], Meta(max_length=MOST_HORIZONS)] | None = None


class StancesQuestion(Question, frozen=True):
    user: User
    count: Count = _ALL


class SubjectQuestion(Question, frozen=True):
    name: Subject


class SubjectsQuestion(Question, frozen=True):
    count: Count = _ALL


class RankingQuestion(Question, frozen=True):
    by: RankingOrder
    subject: Subject | None = None
    count: Annotated[int, Meta(ge=1, le=MOST_RANKED)] = 10


class EventQuestion(Question, frozen=True):
    id: EventId


class EventsQuestion(Question, frozen=True):
    subject: SubjectOrCrowd | None = None
    since: Time | None = None
    before: EventId | None = None
    limit: Limit = MOST_ROWS


class WindowsQuestion(Question, frozen=True):
    subject: SubjectOrCrowd = ""
    since: Time | None = None
    before: Time | None = None
    limit: Limit = MOST_ROWS


class Forecast(UserForecast, frozen=True, omit_defaults=True, gc=False):
    """A user's record or stance. `is_prior` means that nothing is known of them, and `stale` that it is not current."""

    is_prior: bool = False


class Forecasts(Struct, frozen=True):
    """In the order of the users."""

    forecasts: list[Forecast]


class Events(Struct, frozen=True, omit_defaults=True):
    """The earliest first. If there are earlier ones, give `before` with the next request."""

    events: list[Event]
    before: str | None = None


class Windows(Struct, frozen=True, omit_defaults=True):
    """The earliest first. If there are earlier ones, give `before` with the next request."""

    windows: list[Window]
    before: float | None = None


class About(Struct, frozen=True, omit_defaults=True):
    """What is served here. Only `slant replay` has a `replay`."""

    version: str
    namespace: str
    replay: Replay | None = None


class Error(Struct, frozen=True):
    """Why the request was not answered."""

    error: str
