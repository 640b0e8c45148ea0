"""The serve role."""

from dataclasses import dataclass
from pathlib import Path

from ..parsing.durations import parse_period
from .parsers import parse_address, parse_list
from .role import RoleSettings
from .spec import setting, switch


@dataclass(frozen=True, kw_only=True)
class HttpSettings(RoleSettings):
    """What a server shares with a publisher, which can serve the page too."""

    stale_after: float = setting("15s", "DURATION", parse_period, "How far behind consumers may fall.")
    token_file: Path | None = setting(None, "FILE", Path, "Tokens, one a line; each HTTP request must bring one.")
    page_hosts: list[str] | None = setting(
        None, "A,B,..", parse_list, "The host names to answer to, besides localhost and IP addresses."
    )


@dataclass(frozen=True, kw_only=True)
class ServeSettings(HttpSettings):
    """All that a server is handed."""

    address: tuple[str, int] | None = setting(
        None, "[HOST]:PORT", parse_address, "Serve the HTTP API and the page here; without a host, on loopback."
    )
    no_token: bool = switch("Let anyone who can reach --address read everything.")
