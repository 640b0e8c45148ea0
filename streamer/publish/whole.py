"""Publishing by whole rounds: each reads all state, and writes every record."""

import time
from contextlib import suppress

import msgspec
import numpy as np

from slant_core.errors import InputError

from ..errors import Stopped
from ..parsing.durations import format_durations
from ..schema import Status, Summary
from ..store.decoding import DamagedError, decode_json
from ..store.freshness import assess
from ..store.holdings import Holdings
from ..store.roster import Roster
from ..store.status import read_status
from ..watch.sampling import Feeds
from .as_of import AsOf
from .output import Output
from .parts import Parts
from .rounds import Round, Snapshot

_RECORDS_PER_PIECE = 20_000
_RENEWAL_SECONDS = 2.0  # in which a running publisher writes its status again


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
        if not paced:
            self._check_no_other_settings()
        with parts.writer.round(parts.stop):
            before = read_status(parts.namespace)
            made = parts.rounds.compute(self._snapshot(before))
            self._remove_departed(made)
            for _ in self._output.write_crowds(made):
                pass
            for columns in made.sheet.pieces(np.arange(len(made.rows)), _RECORDS_PER_PIECE):
                self._output.write_users(made.sheet, columns)
            for _ in parts.saver.write(parts.rounds.settle(made, made.sentiments(made.sheet.forecast.opinion), paced)):
                pass
            status = parts.reporter.status(made, before)
            status = status if paced else msgspec.structs.replace(status, next_at=None)
            parts.writer.write([keys.status], [msgspec.json.encode(status)])
        parts.reporter.show_round(made, status)
        parts.reporter.show_status(status)
        return status

    def _check_no_other_settings(self) -> None:
        """A single round must not put other forecasts in place of a running publisher's."""
        parts = self._parts
        if not (before := read_status(parts.namespace)) or not (flags := self._differing_flags(before)):
            return
        if parts.stop.wait(min(before.published_at + _RENEWAL_SECONDS - time.time(), _RENEWAL_SECONDS)):
            raise Stopped
        if read_status(parts.namespace) != before or time.time() < (before.next_at or 0):
            raise InputError(
                f"a publisher is running in namespace {parts.namespace.name!r} with {flags}, and this round would "
                "overwrite its records; give the same flags, or stop it first"
            )

    def _differing_flags(self, status: Status) -> str:
        """Those of the publisher that wrote the status, where this one has others."""
        settings = self._parts.settings
        namespace = self._parts.namespace
        flags = []
        if set(status.horizons) != set(settings.horizons):
            flags.append(f"--horizons {','.join(status.horizons)}")
        if status.clock != settings.clock:
            flags.append(f"--clock {status.clock}")
        with suppress(DamagedError):
            crowd = decode_json(namespace.redis.get(namespace.keys.summary) or b"", Summary, "the summary").crowd
            if crowd and crowd.window != settings.crowd_window:
                flags.append(f"--crowd-window {format_durations(crowd.window)}")
        return " ".join(flags)

    def _snapshot(self, before: Status | None) -> Snapshot:
        started = time.time()
        namespace = self._parts.namespace
        holdings = Holdings(namespace, namespace.layout(), self._roster)
        settings = self._parts.settings
        freshness = assess(holdings.progress, started, settings.stale_after)
        state = AsOf(settings, before).dated(holdings.state()[0], freshness, started)
        arrived = Feeds(namespace, holdings.layout).take(holdings.progress)
        return Snapshot(holdings.layout, self._roster, state, arrived, freshness, started)

    def _remove_departed(self, made: Round) -> None:
        departed = self._roster.names(made.vacant)
        self._output.remove(departed if self._swept else self._output.strays(made), made)
        self._swept = True
        if departed or len(self._roster.pair_users) > 2 * len(made.state.pairs or ()):
            self._roster = Roster()  # which frees their rows
