"""The state at the start of the last refit's window, so that the next refit need not read what lies before it.

It can always be made again from the archive's files, and is whenever it does not fit.
"""

import math
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from slant_core import State
from slant_core.history.pairs import Pairs
from slant_core.history.past import Hourly, Past
from slant_core.history.record import width
from slant_core.history.state import summed
from slant_core.numerics.arrays import Floats

from ..errors import ServiceError
from .folder import Folder

_KEY = b"slant-history"


class Basis(msgspec.Struct, frozen=True):
    """What a history was made under. With other half-lives, another start or rebuild, it is of no use."""

    half_lives: tuple[float, ...]
    since: float | None
    generation: int
    format: int = 1
    subjects: bool = False
    folded: bool = False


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
                return Past(_state(table, records, basis), hourly), header.reach
        pairs = Pairs.empty(width(len(basis.half_lives))) if basis.subjects else None
        return Past(replace(State.empty([], basis.half_lives), pairs=pairs), Hourly.of(np.empty(0))), Reach()

    def write(self, past: Past, basis: Basis, reach: Reach) -> None:
        header = _Header(basis, reach, past.hourly.hours.tolist(), past.hourly.counts.tolist())
        table = _table(past.state)
        with self._folder.locked():
            self._folder.write(self.path, table.replace_schema_metadata({_KEY: msgspec.json.encode(header)}))


def _table(state: State) -> pa.Table:
    """A row for each user, then one for each pair. A pair's names its user too, so forgetting the user removes it."""
    users = pa.array(state.users, pa.string())
    table = pa.table({"user": users, "record": _as_lists(state.records)})
    if (pairs := state.pairs) is None:
        return table
    subjects = pa.array(pairs.subjects, pa.string()).take(pairs.subject)
    rows = pa.table({"user": users.take(pairs.user), "record": _as_lists(pairs.records), "subject": subjects})
    return pa.concat_tables([table, rows], promote_options="default")


def _as_lists(records: Floats) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(records.ravel(), records.shape[1])


def _state(table: pa.Table, records: Floats, basis: Basis) -> State:
    if not basis.subjects:
        return summed(table["user"].to_pylist(), basis.half_lives, records)
    count = table["subject"].null_count
    users = table["user"][:count].combine_chunks()
    user = pc.index_in(table["user"][count:], users).to_numpy().astype(np.int64)
    about = table["subject"][count:].combine_chunks().dictionary_encode()
    pairs = Pairs(about.dictionary.to_pylist(), user, about.indices.to_numpy().astype(np.int64), records[count:])
    return summed(users.to_pylist(), basis.half_lives, records[:count], pairs)
