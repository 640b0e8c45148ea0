"""Removing users: for good on request, or until their next message after a long silence."""

from collections.abc import Iterable, Iterator
from itertools import compress
from pathlib import Path

from slant_core.history.record import LAST

from ..archive.folder import Folder
from ..archive.follows import FollowChanges
from ..archive.history import History
from ..archive.messages import Archive
from ..store.decoding import decode_name
from ..store.digests import Digests, listed
from ..store.keys import PAIR_MARK, pair_field, user_of
from ..store.models.store import ModelStore
from ..store.namespace import Layout, Namespace
from ..store.output.forecasts import ForecastWriter
from ..store.output.forgotten_events import forget_in_events
from ..store.output.forgotten_subjects import unpublish_unused_subjects, unused_subjects
from ..store.output.learnt import delete_learnt
from ..store.output.subjects import delete_stances
from ..store.replica.tables import read_all
from ..store.state.erasure import erase, record_fields
from ..store.state.expiry import raise_expiry_cutoff
from ..store.state.ledgers import LedgerStore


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
    erased: set[bytes] = set()
    if layout := namespace.layout():
        for partition in range(layout.partitions):
            erased |= _forget_in(namespace, layout, partition, digests)
    found = {*users, *map(user_of, erased), *ModelStore(namespace).forget(digests)}
    if found:
        writer = ForecastWriter(namespace)
        with writer.interruption():  # a round in progress has read them already
            writer.delete(found)
            delete_stances(namespace, found, expected=bool(layout and layout.subjects))
            delete_learnt(namespace)
            unpublish_unused_subjects(namespace, digests)
            theirs = {field.partition(PAIR_MARK)[2] for field in erased} - {b""}
            forget_in_events(namespace, digests, set(map(decode_name, unused_subjects(namespace, theirs, digests))))
    else:
        forget_in_events(namespace, digests, ())  # an event can name a user whose state has expired
    if folder:
        folder.forget(digests, _files(folder))
    mask_ledgers(namespace, folder)
    return digests


def mask_ledgers(namespace: Namespace, folder: Folder | None) -> None:
    """Take out the ids that --only named. Whoever writes a ledger after the users are listed leaves them out too."""
    layout = namespace.layout()
    for partition in range(layout.partitions if layout else 0):
        LedgerStore(namespace, partition).mask()
    if folder:
        Archive(folder.path).mask_ledgers()


def expire(namespace: Namespace, silence: float) -> int:
    """Remove the users and the pairs that have been silent so long before the newest message; count the users.

    A subject goes with its last pair.
    """
    if (layout := namespace.layout()) is None:
        return 0
    state = read_all(namespace)
    since = state.time - silence
    raise_expiry_cutoff(namespace, since)
    users = list(compress(state.users, state.records[:, LAST] < since))
    silent = set(map(str.encode, users))
    if state.pairs is not None:
        pairs = state.pairs[state.pairs.records[:, LAST] < since]
        for user, subject in zip(pairs.user.tolist(), pairs.subject.tolist(), strict=True):
            silent.add(pair_field(state.users[user], pairs.subjects[subject]))
    for partition in range(layout.partitions if silent else 0):
        if here := record_fields(namespace, layout, partition) & silent:
            erase(namespace, layout, partition, _pairs_first(here), since)
    return len(users)


def _forget_in(namespace: Namespace, layout: Layout, partition: int, digests: Digests) -> set[bytes]:
    """Return the fields of theirs that were there."""
    erase(namespace, layout, partition, [])  # from here on its consumer adds no record that the scan could miss
    fields = record_fields(namespace, layout, partition)
    users = set(listed(set(map(user_of, fields)), digests))
    if theirs := {field for field in fields if user_of(field) in users}:
        erase(namespace, layout, partition, _pairs_first(theirs))
    return theirs


def _pairs_first(fields: Iterable[bytes]) -> list[bytes]:
    """So that an erasure that is cut short leaves no pair without its user."""
    return sorted(fields, key=lambda field: PAIR_MARK not in field)


def _files(folder: Folder) -> Iterator[Path]:
    """Lazily, so that they are listed under the folder's lock."""
    yield from Archive(folder.path).files()
    if (changes := FollowChanges(folder)).mark():
        yield changes.path
    if (history := History(folder)).path.exists():
        yield history.path
