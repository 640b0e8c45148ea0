"""What every long-running role has."""

from dataclasses import dataclass

from ..parsing.durations import parse_period
from .parsers import parse_address
from .servers import RedisSettings
from .spec import choice, setting


@dataclass(frozen=True, kw_only=True)
class RoleSettings(RedisSettings):
    """How a role shows its health."""

    metrics_address: tuple[str, int] | None = setting(
        None, "HOST:PORT", parse_address, "Where to serve metrics; else 127.0.0.1:9470, or a free port."
    )
    stuck_after: float = setting("5m", "DURATION", parse_period, "How long one step may take before /healthz fails.")
    log_format: str = choice("text", "text|json", "How logs are written.")
