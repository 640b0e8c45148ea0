"""Keeping in Redis what the publisher has learnt and promised, so that a restart or another publisher goes on."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from redis.exceptions import NoPermissionError

from slant_core.forecasting.forecaster import Forecaster
from slant_core.forecasting.subjects import most_shifted
from slant_core.history.record import COUNT
from slant_core.model.learnt import Learnt

from ..store.forecasts import ForecastWriter
from ..store.learnt import Lesson
from ..store.namespace import Namespace
from .scoreboard import Scoreboard

log = logging.getLogger(__name__)

_FORMAT = 1
_MOST_USERS = 20_000
_MOST_SUBJECTS = 1000
_BYTES_PER_SECOND = 200_000
_QUIET_SECONDS = 60.0  # between writes while no message arrives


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
        self._allowed = True
        self.start_over()

    def start_over(self) -> None:
        """Redis may lack the last contents: it was restored, or this publisher only stood by."""
        self._written_at = -np.inf
        self._pause = 0.0
        self._written_of: tuple[str, float] | None = None  # the model, and the number of messages

    def read(self, build: bytes) -> Memory | None:
        try:
            content = self._namespace.redis.get(self._namespace.keys.learnt)
            memory = content and msgspec.msgpack.decode(content, type=Memory, dec_hook=_to_array)
        except NoPermissionError as error:
            self._do_without(error)
            return None
        except msgspec.MsgspecError as error:
            log.warning("what was learnt before cannot be read, and will be learnt again: %s", error)
            return None
        return memory if memory and (memory.format, memory.build) == (_FORMAT, build) else None

    def contents(
        self, build: bytes, model: str, forecaster: Forecaster, loud: Sequence[str], board: Scoreboard, paced: bool
    ) -> dict[str, bytes]:
        """By key. If `paced`, the large part is there only as often as its size and the news warrant."""
        contents = {}
        if learnt := forecaster.learnt:
            lesson = Lesson(model, learnt.as_lists(), list(loud), forecaster.usual_by_memory.tolist())
            contents[self._namespace.keys.lesson] = msgspec.json.encode(lesson)
        occasion = (model, float(board.seen.everyone[COUNT]) if board.seen else 0.0)
        pause = self._pause if occasion != self._written_of else max(self._pause, _QUIET_SECONDS)
        if not paced or time.monotonic() - self._written_at >= pause:
            of_subjects = most_shifted(forecaster.learnt_of_subjects, _MOST_SUBJECTS)
            memory = Memory(_FORMAT, build, model, learnt, of_subjects, board.of_latest(_MOST_USERS))
            content = contents[self._namespace.keys.learnt] = msgspec.msgpack.encode(memory, enc_hook=_from_array)
            self._written_at = time.monotonic()
            self._pause = len(content) / _BYTES_PER_SECOND
            self._written_of = occasion
        return contents

    def write(self, contents: dict[str, bytes]) -> None:
        """Under the lease."""
        try:
            if self._allowed and contents:
                self._writer.write(contents.keys(), contents.values())
        except NoPermissionError as error:
            self._do_without(error)

    def _do_without(self, error: Exception) -> None:
        log.warning("what is learnt will not outlast this process, since Redis refuses its key: %s", error)
        self._allowed = False


def _from_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.dtype.str, value.shape, value.tobytes()


def _to_array(kind: Any, content: Any) -> Any:
    dtype, shape, values = content
    return np.frombuffer(values, dtype).reshape(shape).copy()
