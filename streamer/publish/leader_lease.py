"""Which of several publishers writes. One that keeps track of the records must be the only one to change them.

The leader renews the status each time that it lets go of the lease. So a status that it did not write tells it
that another publisher has written, or that Redis was restored; and one that stands still, that the leader is gone.
"""

from contextlib import ExitStack

import msgspec

from ..errors import Outdated
from ..schema import Status
from ..store.output.status import decode_status, stored_status
from .components import Components

_PATIENCE = 2.0


class LeaderLease:
    """It stays leading, or standing by, for as long as it lasts."""

    def __init__(self, components: Components, spent: bytes | None = None) -> None:
        """A `spent` status has no other writer behind it: this process wrote it, or has seen it stand still."""
        self._components = components
        self._clock = components.clock
        self._lease = ExitStack()
        components.writer.start_over()
        components.saver.start_over()
        components.recorder.start_over()
        self.spent = spent
        self._seen = self._stored()
        self._seen_at = self._clock.monotonic()
        self.before = decode_status(self._seen)
        is_abandoned = not self.before or self._clock.time() - self.before.published_at > _PATIENCE
        self.is_mine = is_abandoned or self._seen == spent

    def take(self) -> None:
        """The lease, if leading."""
        if self.is_mine:
            self._lease.enter_context(self._components.writer.round(self._components.stop))
        self._check()
        if not self._components.writer.nodes_have_kept_all():
            raise Outdated("a node of the cluster was restored")

    def hand_back(self, status: Status) -> None:
        if self.is_mine:
            self._check()
            content = msgspec.json.encode(status)
            self._components.writer.write([self._components.namespace.keys.status], [content])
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
            self._seen_at = self._clock.monotonic()
        elif not self.is_mine and self._clock.monotonic() - self._seen_at > _PATIENCE:
            self.spent = stored
            raise Outdated("no other publisher is writing")

    def _stored(self) -> bytes | None:
        return stored_status(self._components.namespace)
