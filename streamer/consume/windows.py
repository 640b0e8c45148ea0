"""The owner's cache of a partition's window totals."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from slant_core.history.record import COUNT, LAST
from slant_core.numerics.arrays import Floats, Ints, with_room

from ..store.state.fields import Fields
from ..store.state.window_totals import SUBJECTS_PER_BLOCK, WINDOWS_KEPT, Coverage, Totals, WindowStore, window_fields
from .numbering import Numbering


class CachedWindows:
    """A window is loaded when it gets its first message, unless it is later than all that were stored."""

    def __init__(self, store: WindowStore, length: float) -> None:
        self._store = store
        self._length = length
        self._coverage: Coverage | None = None
        self._newest = self._stored_through = -(2**62)
        self._windows: dict[int, _CachedWindow] = {}

    def begin(self, everyone: Floats) -> None:
        """Given the partition's record before its first new message. Later calls do nothing."""
        if self._coverage is None:
            self._coverage = replace(self._store.coverage(self._length, everyone), messages=float(everyone[COUNT]))
            if everyone[COUNT]:
                self._newest = self._stored_through = math.floor(everyone[LAST] / self._length)

    def add(self, times: Floats, sentiments: Floats, message: Ints, subjects: Fields) -> dict[str, bytes]:
        """Count some messages, with the row of the message for each subject. Returns the fields that have changed."""
        coverage = self._coverage
        assert coverage is not None
        numbers = np.floor(times / self._length)
        self._newest = max(self._newest, int(numbers.max()))
        oldest = self._newest - WINDOWS_KEPT + 1
        self._windows = {number: window for number, window in self._windows.items() if number >= oldest}
        slots = np.maximum(numbers - oldest, -1).astype(np.int64)
        counts, sums = (np.bincount(slots + 1, weights)[1:] for weights in (None, sentiments))
        fields: dict[str, bytes] = {}
        for slot in np.flatnonzero(counts).tolist():
            window = self._window(oldest + slot, coverage)
            window.everyone += (counts[slot], sums[slot])
            entries = np.flatnonzero(slots[message] == slot)
            blocks = window.add(subjects.take(entries), sentiments[message[entries]]) if len(entries) else []
            fields.update(window.fields(blocks))
        coverage.messages += len(times)
        return fields | coverage.fields()

    def _window(self, number: int, coverage: Coverage) -> "_CachedWindow":
        """No write under way can touch a window that is not cached."""
        if number not in self._windows:
            start = number * self._length
            is_stored = coverage.since < start and number <= self._stored_through
            totals = self._store.read(number) if is_stored else None
            if is_stored and totals is None:
                coverage.since = start
            self._windows[number] = _CachedWindow(number, totals)
        return self._windows[number]


class _CachedWindow:
    def __init__(self, number: int, stored: Totals | None) -> None:
        self.everyone = stored.everyone.copy() if stored else np.zeros(2)
        self._number = number
        self._subjects = Numbering()
        self._by_subject = stored.by_subject.copy() if stored else np.zeros((0, 2))
        if stored and stored.subjects:
            self._subjects.rows(Fields.of_bytes(stored.subjects))

    def add(self, subjects: Fields, sentiments: Floats) -> list[int]:
        """Returns the blocks that have changed."""
        rows = self._subjects.rows(subjects)
        self._by_subject = with_room(self._by_subject, len(self._subjects))
        np.add.at(self._by_subject[:, 0], rows, 1.0)
        np.add.at(self._by_subject[:, 1], rows, sentiments)
        return [*np.flatnonzero(np.bincount(rows // SUBJECTS_PER_BLOCK)).tolist()]

    def fields(self, blocks: list[int]) -> Iterator[tuple[str, bytes]]:
        by_subject = self._by_subject[: len(self._subjects)]
        return window_fields(self._number, self.everyone, by_subject, blocks, self._subjects.joined)
