"""What consumers and publishers must agree on, for exact totals of the crowd."""

from dataclasses import dataclass

from ..parsing.durations import parse_period
from .spec import setting


@dataclass(frozen=True, kw_only=True)
class CrowdSettings:
    """How messages are grouped in time."""

    crowd_window: float = setting("1h", "DURATION", parse_period, "The span of which volume and mood are forecast.")
