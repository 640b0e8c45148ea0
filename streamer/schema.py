"""The JSON records that applications read. Fields may be added; none is ever changed or removed."""

from typing import Literal

from msgspec import Struct

from slant_core.events.records import Event as Event
from slant_core.events.records import Window as Window

PRIOR = "prior"

RankingOrder = Literal["positive", "negative", "changed"]


class CrowdOutlook(Struct, frozen=True, gc=False):
    """All messages in the `window` seconds that start at a horizon, first-time authors' too.

    `volume` is their expected number and `mood` their expected mean sentiment. Nine times in ten, each comes out
    between its `_low` and its `_high`.
    """

    window: float
    volume: float
    volume_low: float
    volume_high: float
    mood: float
    mood_low: float
    mood_high: float


class Outlook(Struct, frozen=True, omit_defaults=True, gc=False):
    """What is expected at one horizon. Intensities are messages per second.

    The sentiment of a message then lies from `low` to `high` nine times in ten, and is above or below zero with the
    chances `p_positive` and `p_negative`. The latter is None if an earlier release published the record.
    """

    opinion: float
    intensity: float
    low: float
    high: float
    p_positive: float
    p_negative: float | None = None


class SummaryOutlook(Outlook, frozen=True, omit_defaults=True, gc=False):
    """The mean of all users' outlooks, and the `crowd`, which is None if an earlier release published it."""

    crowd: CrowdOutlook | None = None


class UserForecast(Struct, frozen=True, omit_defaults=True, gc=False):
    """One user's opinion and intensity at `as_of` (Unix seconds), and at each horizon after it.

    `model` is the model's version, or "prior" for the population's mean. `stale` means that consumers were
    behind or dead, or that the publisher has stopped; `diverged`, that an unstable model ran away before the last
    horizon. The other numbers are those of an `Outlook`, and `forecasts` has one for each horizon, by its label.

    With a `subject` it is their stance on that subject, and the intensities are those of their messages on it.
    """

    user: str
    as_of: float
    model: str
    opinion: float
    intensity: float
    low: float
    high: float
    p_positive: float
    forecasts: dict[str, Outlook]
    stale: bool = False
    diverged: bool = False
    p_negative: float | None = None
    subject: str | None = None

    @property
    def is_prior(self) -> bool:
        """Whether nothing is known of the user."""
        return self.model == PRIOR


class Summary(Struct, frozen=True, omit_defaults=True):
    """The mean of the forecasts of all `users`, with the fields of a `UserForecast`, and the `crowd`."""

    users: int
    as_of: float
    model: str
    opinion: float
    intensity: float
    low: float
    high: float
    p_positive: float
    forecasts: dict[str, SummaryOutlook]
    stale: bool = False
    diverged: bool = False
    p_negative: float | None = None
    crowd: CrowdOutlook | None = None


class SubjectOutlook(Struct, frozen=True, gc=False):
    """A subject's `offset` and `crowd` at one horizon."""

    offset: float
    crowd: CrowdOutlook


class SubjectSummary(Struct, frozen=True, omit_defaults=True, gc=False):
    """One subject at `as_of` (Unix seconds), and at each horizon after it. `authors` have posted on it.

    `offset`, added to the opinion of a user who has not, gives their stance. `crowd` is that of its own messages.
    The surprises say how far its latest volume and mood are from their forecast, and are None while unknown.
    Where the model keeps to the scores that it has seen, no stance is below `lowest` or above `highest`.
    """

    subject: str
    as_of: float
    model: str
    authors: int
    offset: float
    crowd: CrowdOutlook
    forecasts: dict[str, SubjectOutlook]
    stale: bool = False
    volume_surprise: float | None = None
    mood_surprise: float | None = None
    lowest: float | None = None
    highest: float | None = None


class RankedUser(Struct, frozen=True, gc=False):
    """A user's `opinion` now, and how many `messages` they have written.

    `change` is the mean sentiment of their recent messages minus that of their earlier ones, or None if there are too
    few of either. In the ranking of a subject, all three are of their messages on it.
    """

    user: str
    opinion: float
    messages: int
    change: float | None


class Ranking(Struct, frozen=True, omit_defaults=True):
    """The `users` who lead `by` one order at `as_of`, of those with at least `min_messages`, the first place first."""

    by: RankingOrder
    as_of: float
    model: str
    min_messages: int
    users: list[RankedUser]
    subject: str | None = None
    stale: bool = False


class Status(Struct, frozen=True):
    """How fresh and complete the last publishing round was.

    `state` is "current", "behind" (consumers are alive but late), "stalled" (a partition has no live
    consumer) or "waiting" (no consumer has started). `Client.status` gives "expired" once `expires_at` has
    passed, which means that the publisher itself has stopped.
    """

    state: str
    as_of: float
    published_at: float
    expires_at: float
    clock: str
    model: str
    horizons: list[str]
    users: int
    authors: int
    prior_users: int
    messages: int
    lag_messages: int
    partitions: int
    late_partitions: list[int]
    round_seconds: float
    diverged: bool
    model_error: str | None
    drift_score: float | None = None
    drifting_at: float | None = None  # when messages last arrived during a drift alarm
    cause: str | None = None  # why the state is not current, where that is known
    newest_message_at: float | None = None  # by the message's own time
    hint: str | None = None  # what looks like a mistake, though the service works
    next_at: float | None = None  # by when the publisher means to write again; None after `publish --once`
