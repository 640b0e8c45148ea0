"""A hash table from fields to rows. A dict would wait for memory several times for each message."""

import secrets

import numpy as np

from slant_core.numerics.arrays import Ints, with_room
from slant_core.numerics.jit import kernel, prefetch

from ..store.state.fields import Bytes, Fields

_FREE = -1
_ROW_BITS = 32  # a slot holds a field's hash above its row
_ODD = 0x2545F4914F6CDD1D
_AHEAD = 16


class Numbering:
    """Fields get the rows 0, 1, 2 and so on, as they first appear."""

    def __init__(self) -> None:
        self._count = 0
        self._content = np.zeros(0, np.uint8)
        self._bounds = np.zeros(1, np.int64)
        self._slots = np.full(1, _FREE, np.int64)
        self._seed = secrets.randbits(63)  # so that nobody can choose ids that collide

    def __len__(self) -> int:
        return self._count

    def rows(self, fields: Fields) -> Ints:
        most = self._count + len(fields)
        self._content = with_room(self._content, self._bounds[self._count] + len(fields.content))
        self._bounds = with_room(self._bounds, most + 1)
        if 2 * most > len(self._slots):
            self._slots = _spread(self._slots, 2 << most.bit_length())
        hashes = _hashes(fields.content, fields.bounds, self._seed)
        rows = _find_or_add(
            self._slots, self._content, self._bounds, self._count, fields.content, fields.bounds, hashes
        )
        self._count = max(self._count, int(rows.max(initial=-1)) + 1)
        return rows

    def fields(self, rows: Ints) -> Fields:
        return Fields(self._content, self._bounds).take(rows)

    def joined(self, rows: range) -> bytes:
        """These fields, each followed by the separator."""
        return self._content[self._bounds[rows.start] : self._bounds[rows.stop]].tobytes()


@kernel
def _hashes(content: Bytes, bounds: Ints, seed: int) -> Ints:
    """Of 31 bits."""
    hashes = np.empty(len(bounds) - 1, np.int64)
    for i in range(len(hashes)):
        mixed = np.uint64(seed)
        for byte in content[bounds[i] : bounds[i + 1]]:
            mixed = (mixed ^ (mixed >> np.uint64(32)) ^ np.uint64(byte)) * np.uint64(_ODD)
        hashes[i] = mixed >> np.uint64(_ROW_BITS + 1)
    return hashes


@kernel
def _find_or_add(
    slots: Ints, held: Bytes, held_bounds: Ints, count: int, content: Bytes, bounds: Ints, hashes: Ints
) -> Ints:
    mask = len(slots) - 1
    rows = np.empty_like(hashes)
    for i, hashed in enumerate(hashes):
        prefetch(slots, hashes[min(i + _AHEAD, len(hashes) - 1)] & mask)
        field = content[bounds[i] : bounds[i + 1]]
        place = hashed & mask
        while slots[place] != _FREE:
            row = slots[place] - (hashed << _ROW_BITS)
            if 0 <= row < count and _begins_with(held[held_bounds[row] :], field):
                break
            place = (place + 1) & mask
        else:
            row = count
            count += 1
            slots[place] = (hashed << _ROW_BITS) + row
            held_bounds[count] = held_bounds[row] + len(field)
            for j, byte in enumerate(field):
                held[held_bounds[row] + j] = byte
        rows[i] = row
    return rows


@kernel
def _begins_with(content: Bytes, field: Bytes) -> bool:
    """Both have a separator where their first field ends, so this reads beyond neither."""
    same = 0
    while same < len(field) and content[same] == field[same]:
        same += 1
    return same == len(field)


@kernel
def _spread(slots: Ints, size: int) -> Ints:
    spread = np.full(size, _FREE, np.int64)
    for slot in slots:
        if slot != _FREE:
            place = (slot >> _ROW_BITS) & (size - 1)
            while spread[place] != _FREE:
                place = (place + 1) & (size - 1)
            spread[place] = slot
    return spread
