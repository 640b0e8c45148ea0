"""Fitting, and the refit role."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from ..parsing.durations import parse_period
from .messages import FileSettings
from .parsers import parse_count, parse_period_or_none, parse_positive, parse_time_zone
from .role import RoleSettings
from .spec import choice, setting
from .stream import ArchiveSettings


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """Which model is fitted."""

    kind: str = choice("adaptive", "adaptive|paper", "With a moving baseline, or exactly the paper's.")
    intensity: str = choice("hawkes", "poisson|self|hawkes", "What raises a user's rate of messages.")
    sentiment: Literal["gaussian", "logistic"] = choice(
        "gaussian", "gaussian|logistic", "Scores, or votes of -1 and 1."
    )
    opinion_half_life: float | None = setting(None, "DURATION", parse_period, "Else chosen by validation.")
    rate_half_life: float | None = setting(None, "DURATION", parse_period, "Else chosen by validation.")
    ridge: float | None = setting(None, "X", parse_positive, "The penalty on α and A; else chosen by validation.")
    timezone: str | None = setting(None, "NAME", parse_time_zone, "Where the crowd's days are counted: Europe/Paris.")

    @property
    def fit_options(self) -> dict[str, Any]:
        """The keyword arguments of `slant_core.fit`."""
        return {field.name: getattr(self, field.name) for field in fields(ModelSettings)}


@dataclass(frozen=True, kw_only=True)
class InputSettings(FileSettings):
    """A file of messages goes with a file of follows."""

    follows: Path | None = setting(None, "FILE", Path, "The follow graph: follower,followee.")


@dataclass(frozen=True, kw_only=True)
class RefitSettings(ArchiveSettings, ModelSettings, InputSettings, RoleSettings):
    """All that a refit is handed."""

    scheduler: str | None = setting(None, "ADDRESS", str, "A Dask scheduler whose workers solve the users' problems.")
    refit_every: float = setting("1h", "DURATION", parse_period, "The time between refits.")
    window: float | None = setting(
        None, "DURATION", parse_period, "What a refit uses; else 30d or 100,000 messages, whichever is more."
    )
    fit_limit: int = setting("5000000", "N", parse_count, "The most messages fitted; older ones count as history.")
    refit_cooldown: float = setting(
        "10m", "DURATION|none", parse_period_or_none, "The least time between a refit and an unscheduled one."
    )
    keep_models: int = setting("10", "N", parse_count, "How many stored models to keep.")
    keep_archive: float = setting("none", "DURATION|none", parse_period_or_none, "How much history the archive keeps.")
    expire_after: float = setting("none", "DURATION|none", parse_period_or_none, "Remove users who are silent so long.")
