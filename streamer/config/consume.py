"""The consume role."""

from dataclasses import dataclass

from .crowd import CrowdSettings
from .role import RoleSettings
from .stream import StreamSettings


@dataclass(frozen=True, kw_only=True)
class ConsumeSettings(StreamSettings, CrowdSettings, RoleSettings):
    """All that a consumer is handed."""
