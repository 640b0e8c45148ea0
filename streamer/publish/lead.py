"""Which of several publishers writes. One that keeps track of the records must be the only one to change them.

The leader renews the status each time that she lets go of the lease. So a status that she did not write tells her
that another publisher has written, or that Redis was restored; and one that stands still, that the leader is gone.
"""

import time
from contextlib import ExitStack

import msgspec

from ..errors import Outdated
from ..schema import Status
from ..store.status import decode_status, stored_status
from .parts import Parts

_PATIENCE = 2.0


class Lead:
    """It stays leading, or standing by, for as long as it lasts."""

    def __init__(self, parts: Parts, spent: bytes | None = None) -> None:
        """A `spent` status has no other writer behind it: this process wrote it, or has seen it stand still."""
        self._parts = parts
        self._lease = ExitStack()
        parts.writer.start_over()
        parts.saver.start_over()
        self.spent = spent
        self._seen = self._stored()
        self._seen_at = time.monotonic()
        self.before = decode_status(self._seen)
        self.is_mine = not self.before or self._seen == spent or time.time() - self.before.published_at > _PATIENCE

    def take(self) -> None:
        """The lease, if leading."""
        if self.is_mine:
            self._lease.enter_context(self._parts.writer.round(self._parts.stop))
        self._check()
        if not self._parts.writer.nodes_have_kept_all():
            raise Outdated("a node of the cluster was restored")

    def hand_back(self, status: Status) -> None:
        if self.is_mine:
            self._check()
            content = msgspec.json.encode(status)
            self._parts.writer.write([self._parts.namespace.keys.status], [content])
            self.spent = self._seen = content
        self.close()

    def close(self) -> None:
        self._lease.close()

    def _check(self) -> None:
        stored = self._stored()
        if self.is_mine and stored != self._seen:
            raise Outdated("another publisher has written, or Redis was restored")
        if stored != self._seen:
            self._seen = stored
            self._seen_at = time.monotonic()
        elif not self.is_mine and time.monotonic() - self._seen_at > _PATIENCE:
            self.spent = stored
            raise Outdated("no other publisher is writing")

    def _stored(self) -> bytes | None:
        return stored_status(self._parts.namespace)
