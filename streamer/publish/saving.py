"""Storing what a round gives besides its records, each part as often as its size warrants."""

import logging
import math
from collections.abc import Iterator

import msgspec
from redis.exceptions import NoPermissionError

from slant_core import State
from slant_core.forecasting.context import Context
from slant_core.forecasting.forcing import Forcing
from slant_core.numerics.arrays import Floats

from ..clock import Clock
from ..store.namespace import Namespace
from ..store.output.context import context_writes, forcing_writes
from ..store.output.forecasts import ForecastWriter
from ..store.output.leased_writes import Chunk
from ..store.output.rankings import ranking_writes
from ..watch.live import LiveWatcher
from .batch import ForecastBatch
from .history import Historian
from .rankings import rankings

log = logging.getLogger(__name__)

_BYTES_PER_SECOND = 200_000
_HISTORY_BYTES_PER_SECOND = 30_000

Contents = list[Chunk]
Occasion = tuple[str, float]  # the model, and the number of messages


class Saver:
    """All that it stores is optional. Without an occasion, nothing is held back."""

    def __init__(self, namespace: Namespace, writer: ForecastWriter, clock: Clock) -> None:
        self._namespace = namespace
        self._writer = writer
        self._clock = clock
        self._refused: set[str] = set()
        self.start_over()

    def start_over(self) -> None:
        """Redis may lack the last contents: it was restored, or this publisher only stood by."""
        self._checkpoints = _RateLimit(self._clock, quiet_seconds=60)
        self._forcings = _RateLimit(self._clock, quiet_seconds=300)
        self._rankings = _RateLimit(self._clock, quiet_seconds=5)
        self._histories = _RateLimit(self._clock, quiet_seconds=15, bytes_per_second=_HISTORY_BYTES_PER_SECOND)
        self._historian: Historian | None = None

    def checkpoint(self, watcher: LiveWatcher, occasion: Occasion | None) -> Contents:
        if not self._checkpoints.is_due(occasion):
            return []
        content = watcher.checkpoint()
        self._checkpoints.note(occasion, len(content))
        return [[("SET", self._namespace.keys.learnt, content)]]

    def inputs(self, model: str, context: Context, forcing: Forcing, occasion: Occasion | None) -> Contents:
        """What live lookups need of a round. The forcing is paced like a checkpoint."""
        keys = self._namespace.keys
        contents = [context_writes(keys, model, context)]
        if self._forcings.is_due(occasion):
            contents += forcing_writes(keys, model, forcing)
            self._forcings.note(occasion, sum(part.nbytes for part in forcing.parts.values()))
        return contents

    def rankings(self, state: State, batch: ForecastBatch, min_messages: int, occasion: Occasion | None) -> Contents:
        if not self._rankings.is_due(occasion):
            return []
        chunk = ranking_writes(self._namespace.keys, rankings(state, batch, min_messages))
        self._rankings.note(occasion, sum(len(part) for command in chunk for part in command))
        return [chunk]

    def history(self, as_of: float, sentiments: Floats, watcher: LiveWatcher, occasion: Occasion | None) -> Contents:
        """Every round becomes a point of it, even one after which it is not stored."""
        self._historian = self._historian or Historian(self._namespace, self._clock)
        history = self._historian.after(as_of, sentiments, watcher)
        if not self._histories.is_due(occasion):
            return []
        content = msgspec.json.encode(history)
        self._histories.note(occasion, len(content))
        return [[("SET", self._namespace.keys.history, content)]]

    def write(self, contents: Contents) -> Iterator[None]:
        """Under the lease, a chunk for each step."""
        for chunk in contents:
            if (key := chunk[-1][1]) not in self._refused:
                try:
                    self._writer.execute([chunk])
                except NoPermissionError as error:
                    log.warning("doing without the optional key %s, which Redis refuses: %s", key, error)
                    self._refused.add(key)
            yield


class _RateLimit:
    """Something large is written again once its bytes are paid off, and rarely while nothing changes."""

    def __init__(self, clock: Clock, quiet_seconds: float, bytes_per_second: float = _BYTES_PER_SECOND) -> None:
        self._clock = clock
        self._quiet_seconds = quiet_seconds
        self._bytes_per_second = bytes_per_second
        self._at = -math.inf
        self._pause = 0.0
        self._last: Occasion | None = None

    def is_due(self, occasion: Occasion | None) -> bool:
        if occasion is None or self._last is None or occasion[0] != self._last[0]:
            return True
        pause = max(self._pause, self._quiet_seconds) if occasion == self._last else self._pause
        return self._clock.monotonic() - self._at >= pause

    def note(self, occasion: Occasion | None, size: int) -> None:
        self._at = self._clock.monotonic()
        self._pause = size / self._bytes_per_second
        self._last = occasion
