"""What a publisher stores of its watcher, so that it can go on after a restart, or another can take over."""

import zlib
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from slant_core.model.learner_state import LearnerState
from slant_core.watching.scoreboard import Scoreboard

from ..store.decoding import DamagedError

FORMAT = 1
_CHECKSUM_BYTES = 4
_ARRAY_TYPES = {np.dtype(kind).str for kind in (np.float64, np.float32, np.int64, np.int32)}


class Checkpoint(msgspec.Struct):
    """All as of one round. It belongs to the state whose tag is `build`, and what is learnt belongs to `model`.

    `offsets` says how far each partition's messages have been watched.
    """

    format: int
    build: bytes
    model: str
    learnt: LearnerState | None
    learnt_of_subjects: dict[str, LearnerState]
    board: Scoreboard
    offsets: dict[int, int] | None = None
    checksum: bytes | None = None  # it comes last, and covers all before it

    def encode(self) -> bytes:
        by_subject = {name: _stored(learnt) for name, learnt in self.learnt_of_subjects.items()}
        stored = replace(self, learnt=self.learnt and _stored(self.learnt), learnt_of_subjects=by_subject)
        content = msgspec.msgpack.encode(replace(stored, checksum=_checksum(b"")), enc_hook=_from_array)
        return content[:-_CHECKSUM_BYTES] + _checksum(content)


def decode_checkpoint(content: bytes) -> Checkpoint:
    try:
        checkpoint = msgspec.msgpack.decode(content, type=Checkpoint, dec_hook=_to_array)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise DamagedError(str(error)) from None
    is_of_an_earlier_release = checkpoint.offsets is None and checkpoint.checksum is None
    if not is_of_an_earlier_release and checkpoint.checksum != _checksum(content):
        raise DamagedError("its checksum does not match")
    return checkpoint


def _stored(learnt: LearnerState) -> tuple[np.ndarray, ...]:
    """Earlier releases know no weights of rules, and their models have none."""
    return learnt if learnt.rules.size else learnt[:-1]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(memoryview(content)[:-_CHECKSUM_BYTES]).to_bytes(_CHECKSUM_BYTES)


def _from_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.dtype.str, value.shape, value.tobytes()


def _to_array(kind: Any, content: Any) -> Any:
    dtype, shape, values = content
    if dtype not in _ARRAY_TYPES:
        raise ValueError("an array holds no numbers")
    return np.frombuffer(values, dtype).reshape(shape).copy()
