"""How the forecasts have fared, for the page. It names no user and no subject."""

from msgspec import Struct

from ..namespace import Namespace


class Point(Struct, frozen=True, gc=False):
    """A round that was written `at` a time, with the mean `opinion` of its users.

    `scored` and `squared_error` are running totals, so that thinning the line loses no message. `mse` is the error
    on the latest 200 messages or more.
    """

    at: float
    as_of: float
    model: str
    opinion: float
    drift: float | None
    scored: float
    squared_error: float
    mse: float | None = None


class ModelChange(Struct, frozen=True, gc=False):
    """A model was first served `at` this time."""

    at: float
    model: str


class Spread(Struct, frozen=True):
    """A histogram of the users' expected sentiments."""

    counts: list[int]
    edges: list[float]


class HorizonScore(Struct, frozen=True):
    """The error at one horizon. A `skill` above zero beats a tuned moving average."""

    messages: int
    mse: float
    bias: float
    failure_ratio: float
    skill: float | None


class History(Struct, frozen=True):
    """Rounds of up to the last day, at least `spacing` seconds apart, and more of the last one.

    `means` are the users' mean expected sentiments, now and at each horizon. `alarms` counts drift alarms.
    """

    points: list[Point]
    spacing: float
    refits: list[ModelChange]
    means: list[float]
    spread: Spread
    scores: dict[str, HorizonScore | None]
    alarms: int
    drifting: bool


def read_history(namespace: Namespace) -> History | None:
    return namespace.read(namespace.keys.history, History)
