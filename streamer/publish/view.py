"""What a continuous publisher knows of Redis: the state, and the records.

It rests on nothing having been erased, and on nobody else having written. When that fails, the publisher drops it
and starts over, with a round that writes every record.
"""

import time

from ..store.freshness import Freshness, assess
from ..store.mirror import Mirror
from ..watch.sampling import Feeds
from .as_of import AsOf
from .lead import Lead
from .output import Output
from .parts import Parts
from .written import Written


class View:
    def __init__(self, parts: Parts, lead: Lead) -> None:
        self.parts = parts
        self.lead = lead
        self.output = Output(parts.namespace, parts.writer)
        self.as_of = AsOf(parts.settings, lead.before)
        self.written = Written(1 + len(parts.settings.horizons))
        self.mirror = Mirror(parts.namespace, parts.namespace.layout())
        self.feeds = Feeds(parts.namespace, self.mirror.holdings.layout)

    def freshness(self) -> Freshness:
        return assess(self.mirror.holdings.progress, time.time(), self.parts.settings.stale_after)

    def make_room(self) -> None:
        """For all whom the roster has by now."""
        roster = self.mirror.holdings.roster
        self.written.make_room(len(roster.users), len(roster.pair_users))
