"""What a continuous publisher knows of Redis: the state, and the records.

It rests on nothing having been erased, and on nobody else having written. When that fails, the publisher drops it
and starts over, with a round that writes every record.
"""

from ..store.replica.replica import StateReplica
from ..store.state.freshness import Freshness, assess
from ..watch.sampling import Feeds
from .as_of import AsOf
from .components import Components
from .leader_lease import LeaderLease
from .output import Output
from .written import Written


class Term:
    def __init__(self, components: Components, leader_lease: LeaderLease) -> None:
        self.components = components
        self.clock = components.clock
        self.leader_lease = leader_lease
        self.output = Output(components)
        self.as_of = AsOf(components.settings, leader_lease.before)
        self.written = Written(1 + len(components.settings.horizons))
        self.replica = StateReplica(components.namespace, components.namespace.layout(), self.clock)
        self.feeds = Feeds(components.namespace, self.replica.tables.layout)

    def freshness(self) -> Freshness:
        return assess(self.replica.tables.progress, self.clock.time(), self.components.settings.stale_after)

    def make_room(self) -> None:
        """For all whom the user index has by now."""
        user_index = self.replica.tables.user_index
        self.written.make_room(len(user_index.users), len(user_index.pair_users))
