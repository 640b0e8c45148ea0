"""The state at the start of the last refit's window, so that the next refit need not read what lies before it.

It can always be made again from the archive's files, and is whenever it does not fit.
"""

import math
from contextlib import suppress

import msgspec
import numpy as np
import pyarrow as pa

from slant_core import State
from slant_core.history.past import Hourly, Past
from slant_core.history.record import width
from slant_core.history.state import summed

from ..errors import ServiceError
from .folder import Folder

_KEY = b"slant-history"


class Basis(msgspec.Struct, frozen=True):
    """What a history was made under. With another bank, start or rebuild, it is of no use."""

    half_lives: tuple[float, ...]
    since: float | None
    generation: int
    format: int = 1


class Reach(msgspec.Struct, frozen=True):
    """It holds the messages before `cutoff` in the files up to number `sequence`."""

    cutoff: float = -math.inf
    sequence: int = 0


class _Header(msgspec.Struct):
    basis: Basis
    reach: Reach
    hours: list[int]
    counts: list[float]


class History:
    def __init__(self, folder: Folder) -> None:
        self.path = folder.path / "_history"
        self._folder = folder

    def read(self, basis: Basis, cutoff: float) -> tuple[Past, Reach]:
        """An empty past, unless the stored one has this basis and ends by this time."""
        with suppress(ServiceError, msgspec.MsgspecError, KeyError, TypeError):
            table = self._folder.read(self.path)
            header = msgspec.json.decode(table.schema.metadata[_KEY], type=_Header)
            if header.basis == basis and header.reach.cutoff <= cutoff:
                values = table["record"].combine_chunks().flatten().to_numpy()
                records = values.reshape(len(table), width(len(basis.half_lives)))
                hourly = Hourly(np.array(header.hours, np.int64), np.array(header.counts))
                return Past(summed(table["user"].to_pylist(), basis.half_lives, records), hourly), header.reach
        return Past(State.empty([], basis.half_lives), Hourly.of(np.empty(0))), Reach()

    def write(self, past: Past, basis: Basis, reach: Reach) -> None:
        state = past.state
        records = pa.FixedSizeListArray.from_arrays(state.records.ravel(), state.records.shape[1])
        header = _Header(basis, reach, past.hourly.hours.tolist(), past.hourly.counts.tolist())
        table = pa.table({"user": pa.array(state.users, pa.string()), "record": records})
        with self._folder.locked():
            self._folder.write(self.path, table.replace_schema_metadata({_KEY: msgspec.json.encode(header)}))
