"""Versioned models. A model is listed, and can be activated, only once all of it is stored."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np
from msgspec.structs import replace

from slant_core.errors import InputError
from slant_core.model.bundle import BLOCK_BYTES, Bundle
from slant_core.model.excerpt import read_excerpt
from slant_core.model.file import NewerFormatError, damaged, model_to_bytes, read_model, reading
from slant_core.model.parameters import Model, altered

from ...errors import UnavailableError
from ...parsing.durations import format_durations
from ..digests import Digests, listed
from ..namespace import Namespace
from ..output.forgotten_subjects import without_unused_subjects
from . import scripts
from .catalog import Decision, Entry, read_entry
from .pieces import MissingPieceError, Pieces, in_batches

_CHUNK_BYTES = BLOCK_BYTES  # a live lookup reads whole pieces, and checks whole blocks
_UPLOAD_SECONDS = 3600  # what a killed upload leaves behind expires after this


class ModelStore:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        self._keys = namespace.keys
        self._loaded: Model | None = None

    def entry(self, version: str) -> Entry | None:
        content = self._namespace.redis.hget(self._keys.model_catalog, version)
        return None if content is None else read_entry(version, content)

    def entries(self) -> list[Entry]:
        """Newest first."""
        catalog = dict(self._namespace.redis.hscan_iter(self._keys.model_catalog))  # not every role may HGETALL
        entries = [read_entry(_text(version), content) for version, content in catalog.items()]
        return sorted(entries, key=lambda entry: -entry.stored_at)

    def active_version(self) -> str | None:
        version = self._namespace.redis.get(self._keys.active_model)
        return _text(version) if version else None

    def active(self) -> Model | None:
        """The active model, loaded again only when it has changed."""
        version = self.active_version()
        if version is None:
            self._loaded = None
        elif self._loaded is None or self._loaded.version != version:
            self._loaded = self.load(version)
        return self._loaded

    def active_around(self, user: str, with_subjects: bool = False) -> tuple[str, Model, int | None] | None:
        """The active version, as much of its model as this user's present values need, and the user's index in it all.

        A stranger's index is None.
        """
        while version := self.active_version():
            try:
                return version, *self._around(version, user, with_subjects)
            except InputError:
                if self.active_version() == version:  # or else it was replaced while it was being read
                    raise
        return None

    def load(self, version: str) -> Model:
        with self._pieces(version) as pieces:
            return read_model(pieces.whole(), f"model {version}")

    def save(self, model: Model, like: Entry | None = None) -> Model:
        """Store the model without any forgotten user, and return it as it was stored."""
        while True:
            forgotten = self._namespace.forgotten()
            if gone := listed(model.users, forgotten):
                model = model.without(gone)
            model = without_unused_subjects(model, self._namespace, forgotten)
            self._drop_if_damaged(model.version)
            if (chunks := self._upload(model)) is None:
                return model  # these very parameters are stored already
            entry = Entry(model.version, time.time(), len(model.users), model.half_lives, model.info)
            entry = replace(entry, stored_at=like.stored_at, decision=like.decision) if like else entry
            # Listing is refused if someone was forgotten during the upload.
            if (
                outcome := self._run(scripts.LIST, model.version, msgspec.json.encode(entry), chunks, len(forgotten))
            ) > 0:
                return model
            if outcome == 0:
                raise UnavailableError(f"Redis lost a part of model {model.version} while it was being stored")

    def record(self, version: str, decision: Decision) -> None:
        if entry := self.entry(version):
            self._run(scripts.AMEND, version, msgspec.json.encode(replace(entry, decision=decision)))

    def forget(self, digests: Digests) -> set[str]:
        """Replace each model that holds any of these users with one that does not; return who was found."""
        found: set[str] = set()
        for entry in self.entries():
            try:
                model = self.load(entry.version)
                cleared = without_unused_subjects(model, self._namespace, digests)
                if gone := listed(model.users, digests):
                    found.update(gone)
                elif cleared is model:
                    continue
                heir = self.save(cleared.without(gone) if gone else _renewed(cleared), entry).version
            except NewerFormatError:
                raise
            except InputError:  # a model that is damaged, or that held nobody else, goes altogether
                heir = ""
            self._run(scripts.DELETE, entry.version, heir)
        return found

    def next_turn(self) -> int:
        """Taken before a fit reads its data. A slow fit then cannot replace what was activated after it began."""
        return self._run(scripts.NEXT_TURN, "")

    def activate(
        self, version: str, kept_half_lives: Sequence[float], turn: int | None = None, pin: bool = False
    ) -> bool:
        """With a turn it is a refit's, and gives False if the model is pinned or one of a later turn is active."""
        return self._activate(version, kept_half_lives, turn, "refit" if turn else "pin" if pin else "operator")

    def roll_back(self, kept_half_lives: Sequence[float]) -> str:
        """Activate and pin the model that served before this one, which no later rollback returns to."""
        if (version := self._previous()) is None:
            raise InputError(f"namespace {self._namespace.name!r} keeps no model that was active before this one")
        if not self._activate(version, kept_half_lives, None, "rollback"):
            raise UnavailableError("another model was activated at the same moment; see `slant model list`")
        return version

    def pinned(self) -> bool:
        return bool(self._namespace.redis.hget(self._keys.model_turns, "pinned") == b"1")

    def unpin(self) -> None:
        self._namespace.redis.hdel(self._keys.model_turns, "pinned")

    def has_servable(self, kept_half_lives: Sequence[float]) -> bool:
        active = self.active_version()
        return any(
            entry.version == active and set(entry.half_lives) <= set(kept_half_lives) for entry in self.entries()
        )

    def prune(self, keep: int) -> None:
        """Keep so many: the active one, the one that a rollback returns to, and then the newest."""
        needed = {self.active_version(): 0, self._previous(): 1}
        for entry in sorted(self.entries(), key=lambda entry: needed.get(entry.version, 2))[keep:]:
            self._run(scripts.DELETE, entry.version, "unless active")

    def _around(self, version: str, user: str, with_subjects: bool) -> tuple[Model, int | None]:
        if self._loaded is None or self._loaded.version != version:
            self._loaded = None
            with self._pieces(version) as pieces, reading(f"model {version}"):
                if bundle := Bundle.ending_in(pieces.tail, pieces.spans):
                    return read_excerpt(bundle, user, with_subjects)
            self._loaded = self.load(version)  # an earlier release stored it, without an index
        model = self._loaded
        if part := model.around(user):
            return part, model.users.index(user)
        # A stranger needs only what all users share, which any part of the model has.
        return model.around(model.users[0]) or model, None

    @contextmanager
    def _pieces(self, version: str) -> Iterator[Pieces]:
        try:
            yield Pieces(self._namespace.redis, self._keys.model(version))
        except MissingPieceError:
            if self._namespace.redis.hlen(self._keys.model(version)):
                raise damaged(f"model {version}", "a piece is missing") from None
            raise self._unknown(version) from None

    def _drop_if_damaged(self, version: str) -> None:
        """So that storing a sound copy mends it. It stays active, if it is."""
        if (entry := self.entry(version)) is None:
            return
        try:
            self.load(version)
            if not entry.is_damaged:
                return
        except NewerFormatError:
            return
        except InputError:
            self._namespace.redis.unlink(self._keys.model(version))
        self._namespace.redis.hdel(self._keys.model_catalog, version)

    def _previous(self) -> str | None:
        active = self.active_version()
        turns = self._namespace.redis.hgetall(self._keys.model_turns)
        served = {_text(at[3:]): float(turn) for at, turn in turns.items() if at.startswith(b"at:") and turn.isdigit()}
        return max(served.keys() - {active}, key=lambda version: served[version], default=None)

    def _activate(self, version: str, kept_half_lives: Sequence[float], turn: int | None, manner: str) -> bool:
        if entry := self.entry(version):
            check_servable(entry.half_lives, kept_half_lives)
        if (outcome := self._run(scripts.ACTIVATE, version, turn or self.next_turn(), manner)) < 0:
            raise self._unknown(version)
        return outcome > 0

    def _upload(self, model: Model) -> int | None:
        """The number of pieces, or None if the model is there already."""
        content = model_to_bytes(model)
        for batch in in_batches(content, _CHUNK_BYTES):
            if not self._run(scripts.UPLOAD, model.version, _UPLOAD_SECONDS, *batch):
                return None
        return math.ceil(len(content) / _CHUNK_BYTES)

    def _run(self, script: str, version: str, *arguments: object) -> int:
        keys = self._keys
        named = (keys.model_catalog, keys.active_model, keys.model(version), keys.model_turns, keys.forgotten)
        return int(self._namespace.redis.eval(script, len(named), *named, version, *arguments))

    def _unknown(self, version: str) -> InputError:
        return InputError(f"namespace {self._namespace.name!r} holds no model {version!r}; see `slant model list`")


def _renewed(model: Model) -> Model:
    """With a new version, by a change in one last digit. What is learnt has no part in it, and readers cache by it."""
    return altered(model, sigma=np.append(np.nextafter(model.sigma[0], np.inf), model.sigma[1:]))


def _text(version: bytes) -> str:
    """One that is damaged names no model."""
    return version.decode(errors="replace")


def check_servable(half_lives: Sequence[float], kept_half_lives: Sequence[float]) -> None:
    if missing := sorted(set(half_lives) - set(kept_half_lives)):
        raise InputError(
            f"the model needs the half-life {format_durations(*missing)}, which the namespace does not keep "
            f"(it keeps {format_durations(*kept_half_lives)}); fit with some of those, or give `slant rebuild` "
            f"(or a new namespace's commands) --half-lives {format_durations(*sorted({*kept_half_lives, *missing}))}"
        )
