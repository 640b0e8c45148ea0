"""The consume role."""

from dataclasses import dataclass

from .role import RoleSettings
from .stream import StreamSettings


@dataclass(frozen=True, kw_only=True)
class ConsumeSettings(StreamSettings, RoleSettings):
    """All that a consumer is handed."""
