"""Publishing by whole rounds: each reads all state, and writes every record."""

import time

import msgspec
import numpy as np

from ..schema import Status
from ..store.freshness import assess
from ..store.holdings import Holdings
from ..store.roster import Roster
from .as_of import AsOf
from .output import Output
from .parts import Parts
from .rounds import Round, Snapshot

_RECORDS_PER_PIECE = 20_000


class WholeRounds:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._output = Output(parts.namespace, parts.writer)
        self._roster = Roster()
        self._swept = False

    def publish(self, paced: bool) -> Status:
        """The status is written last, so it never describes records that are not there yet."""
        parts = self._parts
        keys = parts.namespace.keys
        with parts.writer.round(parts.stop):
            before = parts.namespace.read(keys.status, Status)
            made = parts.rounds.compute(self._snapshot(before))
            self._remove_departed(made)
            for _ in self._output.write_crowds(made):
                pass
            for columns in made.sheet.pieces(np.arange(len(made.rows)), _RECORDS_PER_PIECE):
                self._output.write_users(made.sheet, columns)
            parts.memory.write(parts.rounds.settle(made, made.reviser.sentiments(made.sheet.forecast.opinion), paced))
            status = parts.reporter.status(made, before)
            parts.writer.write([keys.status], [msgspec.json.encode(status)])
        parts.reporter.show_round(made, status)
        parts.reporter.show_status(status)
        return status

    def _snapshot(self, before: Status | None) -> Snapshot:
        started = time.time()
        namespace = self._parts.namespace
        holdings = Holdings(namespace, namespace.layout(), self._roster)
        settings = self._parts.settings
        freshness = assess(holdings.progress, started, settings.stale_after)
        state = AsOf(settings, before).dated(holdings.state()[0], freshness, started)
        return Snapshot(holdings.layout, self._roster, state, freshness, started)

    def _remove_departed(self, made: Round) -> None:
        departed = self._roster.names(made.vacant)
        self._output.remove(departed if self._swept else self._output.strays(made), made)
        self._swept = True
        if departed or len(self._roster.pair_users) > 2 * len(made.state.pairs or ()):
            self._roster = Roster()  # which frees their rows
