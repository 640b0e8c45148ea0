"""The time that forecasts are as of."""

from dataclasses import replace

from slant_core import State
from slant_core.history.record import COUNT

from ..config.publish import PublishSettings
from ..schema import Status
from ..store.state.freshness import Freshness


class AsOf:
    """`before` is the status that was stored last, by any publisher."""

    def __init__(self, settings: PublishSettings, before: Status | None) -> None:
        self._settings = settings
        self._reached = before.as_of if before and before.clock == "wall" and before.messages else None

    def dated(self, state: State, freshness: Freshness, now: float) -> State:
        """Never before the newest message: the state cannot be taken back to a time before it."""
        if not state.everyone[COUNT]:
            return replace(state, time=0.0 if self._settings.clock == "stream" else max(now, state.time))
        if self._settings.clock == "stream":
            return state
        # The clock stops where the state was last known to be complete, but never runs backwards.
        stopped_at = max(self._reached or state.time, freshness.complete_at or state.time)
        self._reached = max(state.time, now if freshness.state == "current" else stopped_at)
        return replace(state, time=self._reached)
