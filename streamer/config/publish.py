"""The publish role."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..parsing.durations import parse_duration, parse_horizons, parse_period
from .crowd import CrowdSettings
from .parsers import parse_address, parse_count, parse_list, parse_name
from .serve import HttpSettings
from .servers import BrokerSettings
from .spec import choice, setting


@dataclass(frozen=True, kw_only=True)
class PublishSettings(BrokerSettings, CrowdSettings, HttpSettings):
    """All that a publisher is handed."""

    horizons: Mapping[str, float] = setting("1h,6h,24h", "LIST", parse_horizons, "How far ahead to forecast.")
    clock: str = choice("wall", "wall|stream", "Forecast as of now, or as of the newest message.")
    refresh_every: float = setting("15s", "DURATION", parse_period, "The greatest age of an unchanged record.")
    publish_every: float | None = setting(None, "DURATION", parse_period, "Instead, rewrite every record this often.")
    min_scored: int = setting("30", "N", parse_count, "The fewest scored messages for which an error is reported.")
    min_ranked: int = setting("5", "N", parse_count, "The fewest messages for which a user is ranked.")
    metric_subjects: list[str] | None = setting(None, "A,B,..", parse_list, "The subjects that get metrics.")
    forecasts_topic: str | None = setting(None, "NAME", parse_name, "Also write each changed record to this topic.")
    lateness: float | None = setting(
        None, "DURATION", parse_duration, "How long after its end a window is judged; by default that is measured."
    )
    events_topic: str | None = setting(None, "NAME", parse_name, "Also write each event to this topic.")
    keep_events: int = setting("10000", "N", parse_count, "The most events to keep.")
    keep_windows: int = setting("720", "N", parse_count, "The most windows to keep of each subject.")
    keep_events_for: float = setting("90d", "DURATION", parse_period, "How long events and windows are kept.")
    page_address: tuple[str, int] | None = setting(
        None, "[HOST]:PORT", parse_address, "Serve the read-only page here; without a host, on loopback."
    )
