"""Noticing that an archive was lost. Redis keeps a note of how far it had got, since the folder cannot."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ..store.decoding import DamagedError
from ..store.namespace import Namespace
from ..store.state.ledgers import LedgerStore
from .messages import Mark

log = logging.getLogger(__name__)


class _Note(msgspec.Struct, frozen=True):
    folder: str = ""
    offsets: dict[int, int] = {}
    lost_at: float = 0.0


def lost_at(namespace: Namespace) -> float:
    """When a loss was last found, or 0."""
    return _read(namespace).lost_at


class LossCheck:
    """For one run of the archiver. Make it before the mark is read, or another writer could get between."""

    def __init__(self, namespace: Namespace, folder: Path) -> None:
        self._namespace = namespace
        self._folder = folder
        self._place = str(folder.absolute())
        self._before = _read(namespace)

    def check(self, mark: Mark | None, starts: Mapping[int, int]) -> None:
        """Warn if the archive has less than it had. `starts` are the offsets at which it will now go on."""
        held = mark.offsets if mark else {}
        # A second archive in another folder may be behind the first without any loss.
        noted = self._before.offsets if mark is None or self._before.folder == self._place else {}
        shrunk = any(offset > held.get(number, 0) for number, offset in noted.items())
        if mark and not shrunk:
            return
        gone = sum(len(self._gone(number, held, noted, start)) for number, start in starts.items())
        if shrunk or gone:
            log.warning(
                "the archive at %s is %s. %s. Changes that a follows topic no longer holds are gone. "
                "If --archive is right, restore the folder from a backup",
                self._folder,
                "shorter than it was, as if files were lost" if mark else "empty, as if it was lost",
                _consequence(gone),
            )
            self._write(_Note(self._place, dict(starts), time.time()))

    def note(self, mark: Mark | None) -> None:
        if mark:
            self._write(replace(_read(self._namespace), folder=self._place, offsets=mark.offsets))

    def _gone(self, partition: int, held: Mapping[int, int], noted: Mapping[int, int], start: int) -> range:
        """The offsets that were once read, and that neither the archive nor Kafka has."""
        ledger = LedgerStore(self._namespace, partition).read()
        first = max(held.get(partition, 0), ledger.boundaries()[0])
        return range(first, min(start, max(noted.get(partition, 0), ledger.decided)))

    def _write(self, note: _Note) -> None:
        self._namespace.redis.set(self._namespace.keys.archived, msgspec.json.encode(note))


def _read(namespace: Namespace) -> _Note:
    with suppress(DamagedError):  # the next note replaces it
        return namespace.read(namespace.keys.archived, _Note) or _Note()
    return _Note()


def _consequence(gone: int) -> str:
    if not gone:
        return "Kafka still has the messages, which are archived again"
    return (
        f"Kafka has deleted {gone:,} of the offsets that it lacks. Their messages can no longer be rebuilt or fitted, "
        "and count only in the state that Redis has now"
    )
