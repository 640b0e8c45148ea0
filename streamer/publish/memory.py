"""Keeping in Redis what the publisher has learnt and promised, so that a restart or another publisher goes on."""

import logging
import math
import time
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from redis.exceptions import NoPermissionError

from slant_core.forecasting.context import Context
from slant_core.forecasting.forcing import Forcing
from slant_core.forecasting.online import OnlineState
from slant_core.model.learnt import Learnt

from ..store.context import context_writes, forcing_writes
from ..store.forecasts import ForecastWriter
from ..store.leased_writes import Chunk
from ..store.namespace import Namespace
from .scoreboard import Scoreboard

log = logging.getLogger(__name__)

_FORMAT = 1
_MOST_USERS = 20_000
_MOST_SUBJECTS = 1000
_BYTES_PER_SECOND = 200_000

Contents = list[Chunk]
Occasion = tuple[str, float]  # the model, and the number of messages


class Memory(msgspec.Struct):
    """All as of one round. It belongs to the state whose tag is `build`, and what is learnt to `model`."""

    format: int
    build: bytes
    model: str
    learnt: Learnt | None
    learnt_of_subjects: dict[str, Learnt]
    board: Scoreboard


class MemoryStore:
    """Publishers that run side by side each see every message, so each needs only what it finds at its start."""

    def __init__(self, namespace: Namespace, writer: ForecastWriter) -> None:
        self._namespace = namespace
        self._writer = writer
        self._refused: set[str] = set()
        self.start_over()

    def start_over(self) -> None:
        """Redis may lack the last contents: it was restored, or this publisher only stood by."""
        self._checkpoints = _RateLimit(quiet_seconds=60)
        self._forcings = _RateLimit(quiet_seconds=300)

    def read(self, build: bytes) -> Memory | None:
        try:
            content = self._namespace.redis.get(self._namespace.keys.learnt)
            memory = content and msgspec.msgpack.decode(content, type=Memory, dec_hook=_to_array)
        except NoPermissionError as error:
            self._do_without(self._namespace.keys.learnt, error)
            return None
        except msgspec.MsgspecError as error:
            log.warning("what was learnt before cannot be read, and will be learnt again: %s", error)
            return None
        return memory if memory and (memory.format, memory.build) == (_FORMAT, build) else None

    def checkpoint(
        self, build: bytes, model: str, online: OnlineState, board: Scoreboard, occasion: Occasion | None
    ) -> Contents:
        """Given an occasion, it is there only as often as its size and the news warrant."""
        if not self._checkpoints.is_due(occasion):
            return []
        of_subjects = dict(online.truncated(_MOST_SUBJECTS).by_subject)
        memory = Memory(_FORMAT, build, model, online.general, of_subjects, board.of_latest(_MOST_USERS))
        content = msgspec.msgpack.encode(memory, enc_hook=_from_array)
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

    def write(self, contents: Contents) -> Iterator[None]:
        """Under the lease, a chunk for each step."""
        for chunk in contents:
            if (key := chunk[-1][1]) not in self._refused:
                try:
                    self._writer.execute([chunk])
                except NoPermissionError as error:
                    self._do_without(key, error)
            yield

    def _do_without(self, key: str, error: Exception) -> None:
        log.warning("doing without the optional key %s, which Redis refuses: %s", key, error)
        self._refused.add(key)


class _RateLimit:
    """Something large is written again once its bytes are paid off, and rarely while nothing changes."""

    def __init__(self, quiet_seconds: float) -> None:
        self._quiet_seconds = quiet_seconds
        self._at = -math.inf
        self._pause = 0.0
        self._last: Occasion | None = None

    def is_due(self, occasion: Occasion | None) -> bool:
        if occasion is None or self._last is None or occasion[0] != self._last[0]:
            return True
        pause = max(self._pause, self._quiet_seconds) if occasion == self._last else self._pause
        return time.monotonic() - self._at >= pause

    def note(self, occasion: Occasion | None, size: int) -> None:
        self._at = time.monotonic()
        self._pause = size / _BYTES_PER_SECOND
        self._last = occasion


def _from_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.dtype.str, value.shape, value.tobytes()


def _to_array(kind: Any, content: Any) -> Any:
    dtype, shape, values = content
    return np.frombuffer(values, dtype).reshape(shape).copy()
