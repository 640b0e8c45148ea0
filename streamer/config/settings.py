"""All settings together, as a command resolves them. Every other part names the group that it uses."""

from dataclasses import dataclass

from .consume import ConsumeSettings
from .publish import PublishSettings
from .refit import RefitSettings
from .serve import ServeSettings


@dataclass(frozen=True, kw_only=True)
class Settings(ConsumeSettings, PublishSettings, ServeSettings, RefitSettings):
    pass
