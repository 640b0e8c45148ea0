"""The JSON records that applications read. Fields may be added; none is ever changed or removed."""

from msgspec import Struct

PRIOR = "prior"


class Outlook(Struct, frozen=True, omit_defaults=True, gc=False):
    """What is expected at one horizon. Intensities are messages per second.

    The sentiment of a message then lies from `low` to `high` nine times in ten.
    """

    opinion: float
    intensity: float
    low: float
    high: float
    p_positive: float


class UserForecast(Struct, frozen=True, omit_defaults=True, gc=False):
    """One user's opinion and intensity at `as_of` (Unix seconds), and at each horizon after it.

    `model` is the model's version, or "prior" for the population's mean. `stale` means that consumers were
    behind or dead; `diverged`, that an unstable model ran away before the last horizon.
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

    @property
    def is_prior(self) -> bool:
        return self.model == PRIOR


class Summary(Struct, frozen=True, omit_defaults=True):
    """The mean of the forecasts of all `users`."""

    users: int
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
