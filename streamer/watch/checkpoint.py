"""What a publisher stores of its watcher, so that it can go on after a restart, or another can take over."""

from typing import Any

import msgspec
import numpy as np

from slant_core.errors import InputError
from slant_core.model.learnt import Learnt
from slant_core.watching.scoreboard import Scoreboard

from ..store.decoding import DamagedError

FORMAT = 1
_ARRAY_TYPES = {np.dtype(kind).str for kind in (np.float64, np.float32, np.int64, np.int32)}


class Checkpoint(msgspec.Struct):
    """All as of one round. It belongs to the state whose tag is `build`, and what is learnt belongs to `model`.

    `offsets` says how far each partition's messages have been watched.
    """

    format: int
    build: bytes
    model: str
    learnt: Learnt | None
    learnt_of_subjects: dict[str, Learnt]
    board: Scoreboard
    offsets: dict[int, int] = {}

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self, enc_hook=_from_array)


def decode_checkpoint(content: bytes) -> Checkpoint:
    try:
        checkpoint = msgspec.msgpack.decode(content, type=Checkpoint, dec_hook=_to_array)
        checkpoint.board.check()
    except (msgspec.MsgspecError, InputError, ValueError, RecursionError) as error:
        raise DamagedError(str(error)) from None
    return checkpoint


def _from_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.dtype.str, value.shape, value.tobytes()


def _to_array(kind: Any, content: Any) -> Any:
    dtype, shape, values = content
    if dtype not in _ARRAY_TYPES:
        raise ValueError("an array holds no numbers")
    return np.frombuffer(values, dtype).reshape(shape).copy()
