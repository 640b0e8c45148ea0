"""What is listed about each stored model."""

from contextlib import suppress
from typing import Annotated, Any

from msgspec import Meta, Struct

from ..decoding import DamagedError, decode_json

_YEAR_9999 = 253_370_764_800
_DAMAGED = {"kind": "damaged entry"}


class Losses(Struct, frozen=True):
    """Per message. A loss that is not finite is stored as None."""

    mse: float | None
    band: float | None
    timing: float | None


class Decision(Struct, frozen=True):
    """A refit's verdict on its model and, if that was compared `against` the active one, the losses of both."""

    activated: bool
    reason: str
    trigger: str
    against: str | None = None
    messages: int = 0
    mse: float | None = None
    active_mse: float | None = None
    timing_loss: float | None = None
    active_timing_loss: float | None = None
    horizons: dict[str, tuple[Losses, Losses]] = {}  # the candidate's first; the fields above repeat horizon 0

    def __str__(self) -> str:
        if self.against is None:
            return f"{self.reason} ({self.trigger})"
        mse, active_mse, timing, active_timing = (
            "none" if loss is None else f"{loss:.4g}"
            for loss in (self.mse, self.active_mse, self.timing_loss, self.active_timing_loss)
        )
        return (
            f"{self.reason} ({self.trigger}): MSE {mse} against {active_mse}, "
            f"timing loss {timing} against {active_timing}, on {self.messages:,} messages"
        )


class Entry(Struct, frozen=True):
    version: str
    stored_at: Annotated[float, Meta(ge=0, le=_YEAR_9999)]
    users: int
    half_lives: tuple[float, ...]
    info: dict[str, Any]
    decision: Decision | None = None

    @property
    def is_damaged(self) -> bool:
        return self.info == _DAMAGED


def read_entry(version: str, content: bytes) -> Entry:
    """A damaged one is blank, and the oldest. Its model can still be served, pruned, and rid of a forgotten user."""
    with suppress(DamagedError):
        if (entry := decode_json(content, Entry, "a model's entry")).version == version:
            return entry
    return Entry(version, 0, 0, (), dict(_DAMAGED))
