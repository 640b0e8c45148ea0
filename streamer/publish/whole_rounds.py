"""Publishing by whole rounds: each reads all state, and writes every record."""

from contextlib import suppress

import msgspec
import numpy as np

from slant_core.errors import InputError

from ..errors import Stopped
from ..parsing.durations import format_durations
from ..schema import Status, Summary
from ..store.decoding import DamagedError, decode_json
from ..store.output.status import read_status
from ..store.replica.tables import StateTables
from ..store.replica.user_index import UserIndex
from ..store.state.freshness import assess
from ..watch.sampling import Feeds
from .as_of import AsOf
from .components import Components
from .output import Output
from .rounds import Round, RoundInput

_RECORDS_PER_PIECE = 20_000
_RENEWAL_SECONDS = 2.0  # in which a running publisher writes its status again


class WholeRounds:
    def __init__(self, components: Components) -> None:
        self._components = components
        self._clock = components.clock
        self._output = Output(components)
        self._user_index = UserIndex()
        self._swept = False

    def publish(self, paced: bool) -> Status:
        """The status is written last, so it never describes records that are not there yet."""
        components = self._components
        keys = components.namespace.keys
        if not paced:
            self._check_no_other_settings()
        with components.writer.round(components.stop):
            before = read_status(components.namespace)
            made = components.rounds.compute(self._read(before), paced)
            self._remove_departed(made)
            list(self._output.write_crowds(made))
            for columns in made.batch.pieces(np.arange(len(made.rows)), _RECORDS_PER_PIECE):
                self._output.write_users(made.batch, columns)
            components.recorder.start_over()
            list(components.recorder.write(components.watcher, paced))
            saved = components.rounds.settle(made, made.sentiments(made.batch.forecast.opinion), paced)
            list(components.saver.write(saved))
            status = components.reporter.status(made, before)
            status = status if paced else msgspec.structs.replace(status, next_at=None)
            components.writer.write([keys.status], [msgspec.json.encode(status)])
        components.reporter.show_round(made, status)
        components.reporter.show_status(status)
        return status

    def _check_no_other_settings(self) -> None:
        """A single round must not put other forecasts in place of a running publisher's."""
        components = self._components
        if not (before := read_status(components.namespace)) or not (flags := self._differing_flags(before)):
            return
        renewed_in = min(before.published_at + _RENEWAL_SECONDS - self._clock.time(), _RENEWAL_SECONDS)
        if self._clock.wait(components.stop, renewed_in):
            raise Stopped
        if read_status(components.namespace) != before or self._clock.time() < (before.next_at or 0):
            raise InputError(
                f"a publisher is running in namespace {components.namespace.name!r} with {flags}, and this round would "
                "overwrite its records; give the same flags, or stop it first"
            )

    def _differing_flags(self, status: Status) -> str:
        """Those of the publisher that wrote the status, where this one has others."""
        settings = self._components.settings
        namespace = self._components.namespace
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

    def _read(self, before: Status | None) -> RoundInput:
        started = self._clock.time()
        namespace = self._components.namespace
        tables = StateTables(namespace, namespace.layout(), self._user_index)
        settings = self._components.settings
        freshness = assess(tables.progress, started, settings.stale_after)
        state = AsOf(settings, before).dated(tables.state()[0], freshness, started)
        arrived = Feeds(namespace, tables.layout).take(tables.progress)
        return RoundInput(tables.layout, self._user_index, state, arrived, freshness, started)

    def _remove_departed(self, made: Round) -> None:
        departed = self._user_index.names(made.vacant)
        self._output.remove(departed if self._swept else self._output.strays(made), made)
        self._swept = True
        if departed or len(self._user_index.pair_users) > 2 * len(made.state.pairs or ()):
            self._user_index = UserIndex()  # which frees their rows
