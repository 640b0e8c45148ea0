"""Removing users: for good on request, or until their next message after a long silence."""

from collections.abc import Iterator
from itertools import compress
from pathlib import Path

from slant_core.history.record import LAST

from ..archive.folder import Folder
from ..archive.follows import FollowChanges
from ..archive.history import History
from ..archive.messages import Archive
from ..store.digests import Digests, listed
from ..store.erasure import authors, erase
from ..store.forecasts import ForecastWriter
from ..store.learnt import delete_learnt
from ..store.models import ModelStore
from ..store.namespace import Namespace
from ..store.states import Roster, read_all


def forget(
    namespace: Namespace, folder: Folder | None, digests: Digests, users: frozenset[str] = frozenset()
) -> Digests:
    """Erase these users, and all whom Redis or the archive lists as forgotten. Returns the whole list.

    The list in Redis is written first, which stops running roles from storing them anew. The one in the
    archive is written last, so a refit finishes an erasure that was cut short or that Redis has lost.
    """
    digests |= folder.forgotten() if folder else frozenset()
    namespace.add_forgotten(digests)
    if not (digests := digests | namespace.forgotten()):
        return digests
    found = set(users)
    if layout := namespace.layout():
        for partition in range(layout.partitions):
            erase(namespace, layout, partition, here := listed(authors(namespace, layout, partition), digests))
            found.update(here)
    found.update(ModelStore(namespace).forget(digests))
    if found:
        writer = ForecastWriter(namespace)
        with writer.interruption():  # a round in progress has read them already
            writer.delete(found)
            delete_learnt(namespace)
    if folder:
        folder.forget(digests, _files(folder))
    return digests


def expire(namespace: Namespace, silence: float) -> int:
    """Remove from the state those who have been silent so long before its newest message; return how many."""
    if (layout := namespace.layout()) is None:
        return 0
    state, _ = read_all(namespace, layout, Roster(), None)
    since = state.time - silence
    silent = set(compress(state.users, state.records[:, LAST] < since))
    for partition in range(layout.partitions if silent else 0):
        if here := [user for user in authors(namespace, layout, partition) if user in silent]:
            erase(namespace, layout, partition, here, since)
    return len(silent)


def _files(folder: Folder) -> Iterator[Path]:
    """Lazily, so that they are listed under the folder's lock."""
    yield from Archive(folder.path).files()
    if (changes := FollowChanges(folder)).mark():
        yield changes.path
    if (history := History(folder)).path.exists():
        yield history.path
